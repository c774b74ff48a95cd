"""`flow` among field agents, on the virtual clock."""

import random

import pytest

from support.virtual import RING, Virtual, config
from trustmesh.common.version import VERSION
from trustmesh.orchestrator.stress.intruders import Echo, Intruder

MEAN = 0.2


def test_the_value_is_the_plain_mean_whatever_the_kappas_and_periods():
    fleet = Virtual("flow", a={"protocol": {"kappa": 30}}, b={"period": 0.5}, c={"period": 0.03}).started(400)
    fleet.assert_on(MEAN)
    assert fleet["c"].machine.participant.round == pytest.approx(400 * 0.1 / 0.03, abs=2)
    assert [fleet[name].machine.trouble for name in RING] == [None] * 4


def test_a_neighbor_with_a_period_longer_than_the_patience_is_not_taken_for_silent():
    fleet = Virtual("flow", b={"period": 3.0}).started(400)
    assert not [line for line in fleet.log("a") if "is not using" in line]
    assert fleet.state("a", "b") == fleet.state("b", "a") == "active"


def test_a_robot_without_a_sensor_stands_aside_and_says_so():
    fleet = Virtual("flow")
    fleet["d"].sensor = None
    fleet.started(100).assert_on(-1, "abc")
    status = fleet["d"].status
    assert status.value == status.input == [3.8]
    assert status.note.startswith("standing aside: no scores are arriving") and status.troubles == ["no_scores"]
    assert {name: link.state for name, link in fleet["a"].status.links.items()} == {"b": "active", "d": "one_way"}
    assert (fleet["a"].status.note, fleet["a"].status.troubles, status.version) == (None, [], VERSION)


def test_a_robot_that_nobody_trusts_stands_aside_and_says_so():
    fleet = Virtual("flow")
    for name in "ac":
        fleet[name].sensor.next_score["d"] = 0.39
    fleet.started(100).assert_on(-1, "abc")
    assert fleet["d"].machine.trouble == "standing aside: no link is trusted at both ends"


def test_a_wrong_conviction_is_logged_and_moves_the_values_but_not_the_result():
    fleet = Virtual("flow").started(60)
    fleet["a"].sensor.next_score["b"] = 0.39
    assert min(fleet.play(2).values()) < MEAN - 0.1
    fleet.play(150).assert_on(MEAN)
    assert "excluded 'b': its scores are too low (evidence" in fleet.log("a")[-1]
    assert "is not using 'a': it does not trust this agent" in fleet.log("b")[-1]


def test_a_silent_neighbor_is_logged_as_it_goes_and_as_it_returns():
    fleet = Virtual("flow").started(60)
    fleet["d"].kill()
    fleet.play(100).assert_on(-1, "abc")
    fleet["d"].saves.clear()
    fleet["d"].start()
    fleet.play(100).assert_on(MEAN)
    gone, back = fleet.log("a")[-2:]
    assert "is not using 'd': no usable message" in gone and "readmitted 'd': its messages arrive" in back


def test_a_robot_that_restarts_at_once_with_no_state_is_heard_at_once():
    fleet = Virtual("flow").started(200)
    fleet["d"].saves.clear()
    fleet["d"].start()
    assert fleet.play(8).state("a", "d") == "active"
    assert not fleet["a"].machine.peers["d"].violations


@pytest.mark.parametrize(("keeps_span", "highest"), [(True, 1), (None, 2)])
def test_a_new_input_throws_no_value_beyond_the_inputs_except_beside_a_released_agent(keeps_span, highest):
    fleet = Virtual("flow", {"a": ("b", -1.0), "b": ("a", 1.0)}).started(1)
    fleet["b"].machine._context.settings.own.keeps_span = keeps_span
    fleet.play(50)["a"].set_input([1.0])
    assert max(fleet.play(1).values("a")[0] for _ in range(3)) == pytest.approx(highest)


def test_an_old_message_that_comes_late_moves_nothing():
    fleet, sent = Virtual("flow"), []
    fleet.net.listen("recorder", "b", sent.append)
    fleet.started(150).net.send(sent[8])
    for _ in range(6):
        fleet.play(0.5).assert_on(MEAN)
    assert fleet["a"].machine.peers["b"].violations == {"stale": 1}


def test_a_short_period_leaves_a_silent_neighbor_its_deadline():
    fleet = Virtual("flow", keys={"period": 0.02, "deadline": 1.5}).started(10)
    fleet["d"].kill()
    assert fleet.play(14).state("a", "d") == "active"
    assert fleet.play(2).state("a", "d") == "silent"


def with_intruder(kind, name="x", seed=0):
    fleet = Virtual("flow")
    intruder = kind(name, fleet["a"], fleet, random.Random(seed))
    fleet.started(100).assert_on(MEAN)
    intruder.enter()
    return fleet, intruder


@pytest.mark.parametrize("name", ["!", "~"])
def test_an_echo_moves_a_settled_fleet_by_nothing(name):
    fleet, _ = with_intruder(Echo, name)
    for _ in range(100):
        fleet.play(1).assert_on(MEAN, tolerance=1e-14)
    assert fleet.state("a", name) == "active"


def test_a_liar_that_is_caught_after_a_long_time_leaves_nothing_behind():
    fleet, liar = with_intruder(Intruder)
    fleet.play(300).assert_on(4, tolerance=1e-3)
    liar.turn()
    fleet.play(80).assert_on(MEAN)


def test_a_broker_that_keeps_failing_is_held_against_no_neighbor():
    fleet = Virtual("flow").started(30)
    for connected in [False, True] * 5:
        for robot in fleet.robots.values():
            robot.set_connected(connected)
        fleet.play(25)
        assert connected or "the broker is out of reach" in fleet["a"].machine.trouble
    fleet.play(60).assert_on(MEAN)
    assert not fleet.troubles()


def test_a_config_whose_flows_could_outgrow_a_message_is_refused():
    with pytest.raises(ValueError, match="10 neighbors and 256 dimensions"):
        config("a", "flow", {"a": ("0123456789", [0.0] * 256)}, mode="testbed")
