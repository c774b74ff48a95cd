"""Readings that are missing, weighed, refused or too old."""

import json
import random

import networkx as nx
import numpy as np
import pytest

from support.virtual import LINE, PERIOD, RING, Virtual, config, network_of
from trustmesh.agents import InputError
from trustmesh.agents.protocol import Machine
from trustmesh.broker.errors import BadMessage
from trustmesh.broker.messages import Input
from trustmesh.consensus.link_faults import LinkFaults
from trustmesh.orchestrator.stress.intruders import Intruder

BLIND = {"protocol": {"detector": "none"}}


def send(robot, payload):
    robot.tell(robot.machine, robot.machine.receive_input, payload)


@pytest.mark.parametrize("update", ["flow", "admm"])
def test_weights_from_the_config_and_with_a_reading_give_the_weighted_mean(update):
    fleet = Virtual(update, a={"weight": 0.5}, b={"weight": 0.25}, c={"value": None}).started(5)
    fleet["b"].set_input(2.0, weight=0.75)
    fleet.play(260).assert_on((0.5 * -3 + 0.75 * 2 + 3.8) / 2.25, tolerance=1e-6)
    survey = fleet.survey()
    assert (survey.verdict, survey.quantities["value"].weight, fleet.troubles()) == ("agreed", 2.25, {})
    assert [robot.input for robot in survey.robots] == [[-3], [2], None, [3.8]]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 8))])
def test_the_weighted_mean_is_reached_under_loss_and_delay(seed):
    dice = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(5, 2, 0.4, seed=seed)
    inputs, weights = [dice.uniform(-4, 4) for _ in graph], [1, 0, *(dice.random() for _ in range(3))]
    own = {str(node): {"weight": weight} for node, weight in enumerate(weights)}
    fleet = Virtual("flow", network_of(graph, inputs), BLIND, **own).started(1)
    fleet.net.set_faults(LinkFaults(loss=0.2, delay=2 * PERIOD), str(seed))
    for _ in range(60):
        if fleet.play(50).values() == pytest.approx([np.average(inputs, weights=weights)] * 5, abs=1e-6):
            return
    raise AssertionError(fleet.values())


def test_a_robot_that_joins_without_a_reading_disturbs_nobody():
    fleet = Virtual("flow", {"a": ("b", 3.0), "b": ("ac", 3.5), "c": ("bd", None), "d": ("c", None)})
    fleet.late |= {"c", "d"}
    fleet.started(60)
    fleet["c"].start(), fleet["d"].start()
    assert fleet["d"].machine.participant.values == {"value": None}
    for _ in range(30):
        fleet.play(1).assert_on(3.25, "ab")
    fleet.assert_on(3.25)
    assert fleet.troubles() == {}


def test_a_fleet_has_no_value_before_its_first_reading_and_holds_it_after_its_last():
    fleet = Virtual("flow", LINE, {"value": None}).started(20)
    assert fleet.troubles() == {name: ["no_reading"] for name in "abc"}
    assert (fleet.survey().summary, fleet.survey().quantities["value"].value) == ("No member has a reading.", None)

    fleet["a"].set_input(3.0, weight=0.5)
    fleet.play(6).assert_on(3)
    assert fleet.troubles() == {}

    fleet["a"].set_input(None)
    fleet.play(80)["c"].saves.clear()
    fleet["c"].start()
    fleet.play(20)
    assert [robot.machine.participant.values for robot in fleet.robots.values()] == [{"value": pytest.approx(3)}] * 3
    assert fleet.troubles() == {name: ["no_reading"] for name in "abc"} and fleet.survey().verdict == "unknown"


def test_a_reading_expires_and_shows_its_age():
    fleet = Virtual("flow", LINE, c={"input_max_age": 12}).started(100)
    fleet.assert_on(0.5, tolerance=1e-6)
    assert fleet["c"].status.readings["value"].age == pytest.approx(9.4, abs=0.7)
    fleet.play(200).assert_on(-1, tolerance=1e-6)
    reading = fleet.survey().robots[2].readings["value"]
    assert (reading.value, reading.weight, reading.age) == (None, 0, pytest.approx(29.4, abs=0.7))
    assert fleet.survey().verdict == "agreed" and any("reading has expired" in line for line in fleet.log("c"))
    fleet["c"].set_input(0.5)
    fleet.play(100).assert_on(-0.5, tolerance=1e-6)


@pytest.mark.parametrize(("policy", "mean"), [("keep", 0.5), ("withdraw", -1)])
@pytest.mark.parametrize("payload", [b"85", b"nan", b"", b'{"valeu": 1}', b'{"value": 1, "weight": 2}', b"[1, 2]"])
def test_a_refused_reading_is_a_trouble_until_a_good_one(policy, mean, payload):
    fleet = Virtual("flow", LINE, BLIND, c={"input_errors": policy}).started(2)
    send(fleet["c"], payload)
    fleet.play(70).assert_on(mean, tolerance=0.01)
    assert fleet.troubles() == {"c": ["bad_input"]}
    send(fleet["c"], b"0.5")
    assert fleet.play(2).troubles() == {}


def test_a_reading_that_a_program_is_refused_is_a_trouble_too():
    fleet = Virtual("flow", LINE, c={"input_errors": "withdraw"}).started(2)
    with pytest.raises(InputError, match=r"input = 85: it should be a number between low = -4\.0 and high = 4\.0"):
        fleet["c"].machine.set_input(85)
    assert fleet.play(2).troubles() == {"c": ["bad_input"]} and fleet["c"].status.readings["value"].value is None


@pytest.mark.parametrize(
    ("payload", "value", "weight"),
    [
        (b"21.5", 21.5, None),
        (b"\xef\xbb\xbf +21\r\n", 21, None),
        (b".5", 0.5, None),
        (b"[1, 2]", [1, 2], None),
        (b"null", None, None),
        (b'{"value": null}', None, None),
        (b'{"v": 1, "value": 2, "weight": 0, "later": 3}', 2, 0),
        (b'{"heat": 1, "heading": null, "weight": 0.5}', {"heat": 1, "heading": None}, 0.5),
    ],
)
def test_the_forms_of_an_input(payload, value, weight):
    message = Input.decode(payload)
    assert (message.value, message.weight) == (value, weight)
    assert Input.decode(message.encode()) == message


@pytest.mark.parametrize("payload", [b"", b"{}", b'{"v": 1}', b'{"weight": 1}', b"true", b'"3"', b"21,5", b"1e999"])
def test_what_is_no_input_withdraws_nothing_by_its_form(payload):
    with pytest.raises(BadMessage):
        Input.decode(payload)


def restarted(robot, **keys):
    machine = Machine(robot.config.model_copy(update=keys), boot=9)
    machine.restore(robot.saves[-1])
    machine.start(0)
    machine.handle_timer(1)
    return machine.participant.inputs.statuses(1)["value"]


def test_a_restart_keeps_a_reading_and_its_weight_unless_its_age_matters():
    robot = Virtual("flow", LINE).started(2)["a"]
    robot.set_input(2.0, weight=0.5)
    robot.tell(robot.machine, robot.machine.stop)
    assert restarted(robot).model_dump() == {"value": 2, "weight": 0.5, "age": None}
    assert restarted(robot, input_max_age=3600).value is None


def test_a_withdrawn_reading_does_not_come_back_after_a_crash():
    fleet = Virtual("flow", LINE).started(5)
    fleet["a"].set_input(None)
    assert restarted(fleet.play(2)["a"]).value is None


@pytest.mark.parametrize(
    "keys", [{"value": None}, {"weight": 0.5}, {"input_max_age": 5}, {"input_errors": "withdraw"}], ids=str
)
def test_an_update_in_lockstep_refuses_what_it_cannot_follow(keys):
    with pytest.raises(ValueError, match=f'{next(iter(keys))} .*needs field mode and protocol.update = "flow"'):
        config("a", "refund", **keys)


def besieged(kind, **keys):
    fleet = Virtual("flow", RING, **keys)
    liar = kind("x", fleet["b"], fleet, random.Random(0))
    liar.enter()
    return fleet.started(), liar


def test_the_sum_of_the_weights_takes_the_place_of_n_in_the_budgets_bound():
    own = {"a": {"weight": 0.5}, "b": {"value": None}, "c": {"value": 1.0}, "d": {"weight": 0}}
    fleet, _ = besieged(Intruder, keys={"protocol": {"budget": 1.0}, "value": 0.0}, **own)
    a, _, c, _ = fleet.play(300).values()
    assert 0.5 < 0.5 * a + (c - 1) < 2


def test_a_liar_cannot_freeze_its_pull_by_claiming_to_know_nothing():
    class Amnesiac(Intruder):
        def respond(self, heard):
            if self._count < 15:
                return super().respond(heard)
            return self.send(self.message(heard, heard.value) | {"hops": [66]})

    fleet, _ = besieged(Amnesiac)
    assert min(fleet.play(14).values()) > 0.3
    fleet.play(100).assert_on(0.2, tolerance=1e-6)


def test_the_audit_follows_the_weights_and_names_whoever_gives_more():
    fleet = Virtual("flow", LINE, c={"weight": 0.5}).started(150)
    forged = json.loads(fleet["c"].status.encode())
    forged["readings"]["value"]["weight"] = 0
    survey = fleet.survey(c=type(fleet["c"].status).decode(json.dumps(forged).encode()))
    assert survey.verdict == "displaced"
    assert survey.summary.endswith("is -0.1, but the mean of the members' inputs is -1. The difference comes from c.")


def test_a_liar_cannot_hide_its_gap_by_claiming_to_know_nothing():
    class Pretender(Intruder):
        def respond(self, heard):
            self.send(self.message(heard, self._top) | {"hops": [66]})

    fleet, _ = besieged(Pretender, keys={"protocol": {"budget": 3.0}})
    assert "neighbor_over_budget" in fleet.play(130).troubles()["b"]


@pytest.mark.parametrize(("update", "swing", "shift"), [("flow", 1e-9, 1e-9), ("admm", 0.65, 0.02)])
def test_a_fleet_whose_readings_all_go_at_once_stays_where_it_was(update, swing, shift):
    fleet, worst = Virtual(update, LINE).started(90), 0
    for robot in fleet.robots.values():
        robot.set_input(None)
    for _ in range(70):
        worst = max(worst, *(abs(value - 0.5) for value in fleet.play(1).values()))
    assert worst < swing
    fleet.assert_on(0.5, tolerance=shift)
