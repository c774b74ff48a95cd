"""Inputs and neighbors that change, on the virtual clock."""

import random

import pytest

from support.virtual import RING, Virtual
from trustmesh.agents import InputError
from trustmesh.broker.messages import Membership, Scores
from trustmesh.consensus.link_faults import LinkFaults

MEAN = 0.2
BOTH = pytest.mark.parametrize("update", ["flow", "refund"])


def restart(robot, **keys):
    robot.tell(robot.machine, robot.machine.stop)
    robot.config = robot.config.model_copy(update=keys)
    robot.start()


def test_the_fleet_follows_a_new_input_which_outlasts_a_restart_but_not_an_edit_of_the_config():
    fleet = Virtual("flow").started(50)
    fleet["d"].machine.set_input([-1.0])
    fleet.play(80).assert_on(-1)
    restart(fleet["d"])
    fleet.play(80).assert_on(-1)
    restart(fleet["d"], value=[3.0])
    fleet.play(80).assert_on(0)


@pytest.mark.parametrize("payload", [b'{"value": 9}', b'{"value": [1, 2]}', b'{"value": NaN}', b"21.5"])
def test_an_input_that_does_not_fit_is_named_until_a_good_one_comes(payload):
    robot = (fleet := Virtual("flow").started(50))["a"]
    robot.tell(robot.machine, robot.machine.receive_input, payload)
    fleet.play(50).assert_on(MEAN)
    assert "ignore its latest input" in robot.status.note and "ignored an input" in fleet.log("a")[-2]
    robot.tell(robot.machine, robot.machine.receive_input, b'{"value": 1}')
    fleet.play(80).assert_on(1.2)
    assert robot.status.note is None and robot.status.input == [1]


def test_an_update_that_cannot_track_says_so():
    fleet = Virtual("refund").started(50)
    with pytest.raises(InputError, match="'refund' cannot follow a changing input"):
        fleet["a"].machine.set_input([1.0])
    restart(fleet["a"], value=[1.0])
    fleet.play(100).assert_on(MEAN)
    assert "ignores value = [1.0]: update = 'refund' cannot follow" in fleet["a"].status.notices[0]


@BOTH
@pytest.mark.parametrize("detector", ["calibrated", "relative"])
def test_a_robot_joins_and_leaves_by_the_programs_choice(update, detector):
    network = RING | {"a": ("b", -3.0), "c": ("b", 1.0)}
    fleet = Virtual(update, network, {"protocol": {"detector": detector}}).started(150)
    fleet.assert_on(-1, "abc")
    for name in "ac":
        fleet[name].machine.set_neighbors(["d", "b"])
    fleet.play(150).assert_on(MEAN)
    for name in "ac":
        fleet[name].machine.set_neighbors(["b"])
    fleet.play(150).assert_on(-1, "abc")
    assert set(fleet["a"].status.links) == {"b"} and fleet["a"].status.note is None


def test_a_robot_with_no_neighbors_has_its_own_input():
    fleet = Virtual("flow").started(50)
    fleet["d"].machine.set_neighbors([])
    assert fleet.play(100).values("d") == [3.8] and "on its own" in fleet["d"].status.note


@pytest.mark.parametrize("names", [["a"], ["b", "b"], [""], [7]])
def test_neighbors_that_cannot_be_are_refused(names):
    with pytest.raises(InputError, match="neighbors"):
        Virtual("flow").started(1)["a"].machine.set_neighbors(names)


def convicted_ring(update):
    fleet = Virtual(update).started(30)
    for name in "ac":
        fleet[name].sensor.next_score["d"] = 0
    return fleet.play(5)


@BOTH
def test_an_exclusion_outlasts_an_absence_a_restart_and_a_reordered_config(update):
    fleet = convicted_ring(update)
    fleet["a"].machine.set_neighbors(["b"])
    restart(fleet.play(30)["a"], neighbors=["b"])
    restart(fleet.play(30)["a"], neighbors=["d", "b"])
    fleet.play(150).assert_on(-1, "abc")
    assert (fleet.state("a", "b"), fleet.state("a", "d")) == ("active", "excluded")


def test_strangers_that_pass_by_are_forgotten_before_an_exclusion_is():
    fleet = convicted_ring("flow")
    for batch in range(10):
        fleet["a"].machine.set_neighbors(["b", *(f"{batch}-{number}" for number in range(100))])
        fleet.play(2)
    assert len(fleet["a"].machine.peers) == 101 + 256 + 1
    assert fleet.state("a", "d") == "excluded"


def test_a_restart_forgets_none_of_many_exclusions():
    fleet, liars = Virtual("flow").started(1), [f"liar-{number}" for number in range(300)]
    fleet["a"].machine.set_neighbors(liars)
    fleet.play(2)["a"].machine.receive_scores(Scores(scores=dict.fromkeys(liars, 0)).encode(), fleet.clock.now)
    restart(fleet.play(2)["a"])
    assert {fleet.play(1).state("a", liar) for liar in liars[::299]} == {"excluded"}
    assert len(fleet["a"].machine.peers) == 302


@BOTH
def test_a_pardon_counts_once(update):
    fleet = convicted_ring(update)
    for name in "ac":
        fleet[name].reassign(pardon="d")
    fleet.play(200).assert_on(MEAN)
    assert fleet["a"].status.membership == 1 and any("pardoned 'd'" in line for line in fleet.log("a"))
    fleet["a"].sensor.next_score["d"] = 0
    fleet.play(5)["a"].start()  # The retained order arrives again.
    assert fleet.play(20).state("a", "d") == "excluded"


def test_the_operators_order_outlasts_a_crash_and_a_broker_that_forgot_it():
    fleet = Virtual("flow").started(30)
    for robot in (fleet["a"], fleet["c"]):
        robot.tell(robot.machine, robot.machine.receive_membership, Membership(revision=4, neighbors=["b"]).encode())
    fleet.play(2)["a"].start()
    fleet.play(100).assert_on(-1, "abc")
    assert fleet["a"].status.membership == 4


def test_a_flow_fades_when_its_neighbor_is_out_of_range_but_not_when_it_is_removed():
    def jump(change):
        fleet = Virtual("flow", keys={"protocol": {"fade": 100}}).started(80)
        change(fleet["a"])
        return abs(min(fleet.play(2).values("a")) - MEAN)

    assert (
        jump(lambda robot: robot.machine.set_neighbors(["b"])) < 0.05 < 1 < jump(lambda robot: robot.reassign(drop="d"))
    )


@pytest.mark.parametrize("update", ["flow", "admm"])
@pytest.mark.parametrize("noise", [0, 0.5])
def test_readings_that_never_rest_are_no_trouble(update, noise):
    fleet, dice = Virtual(update, b={"period": 0.23}).started(1), random.Random(0)
    fleet.net.set_faults(LinkFaults(loss=0.2, delay=0.2))
    for step in range(100):
        for name, (_, start) in RING.items():
            fleet[name].set_input([start / 2 + step / 80 + dice.uniform(-noise, noise)])
        assert step < 10 or not fleet.troubles()
        fleet.play(3)
