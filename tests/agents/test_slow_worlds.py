"""Honest fleets with default settings, on slow sensors and slow links."""

import networkx as nx
import numpy as np
import pytest

from support import long
from support.virtual import PERIOD, Virtual, network_of
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.stress.sensor import Hookup

TRIANGLE = {"a": ("bc", -2.0), "b": ("ac", 1.0), "c": ("ab", 4.0)}


def fleet_on(graph, update="flow"):
    return Virtual(update, network_of(graph, np.random.default_rng(0).uniform(-4, 4, len(graph))))


def with_sensors(fleet, **keys):
    for robot in fleet.robots.values():
        vars(robot.sensor).update(keys)
    return fleet


def stays_right(fleet, rounds):
    return all(fleet.play(5).error() < 1e-6 for _ in range(rounds // 5))


@pytest.mark.parametrize("hookup", Hookup)
def test_refund_with_a_sensor_that_scores_each_neighbor_once_in_24_rounds(hookup):
    fleet = with_sensors(Virtual("refund", TRIANGLE), hookup=hookup, interval=24 * PERIOD).started(200)
    assert stays_right(fleet, 50) and not fleet.troubles()


def test_hardened_with_nine_scores_in_ten_lost():
    changes = {"faults.score_loss": 0.9, "rounds": 1000, "network.legitimate": 8, "network.malicious": 4}
    assert simulate(load_scenario("hardened", changes)).metrics["deviation"][-300:].max() < 1e-9


@pytest.mark.parametrize("seconds", [4, long(15)])
def test_flow_with_rare_scores_is_right_and_stays_so_when_they_speed_up(seconds):
    fleet = with_sensors(Virtual("flow", TRIANGLE), hookup=Hookup.PER_SENDER, interval=seconds).started(60 * seconds)
    assert stays_right(fleet, 15 * seconds) and not fleet.troubles()
    assert stays_right(with_sensors(fleet, interval=0), 30)


@pytest.mark.parametrize("hookup", [Hookup.CALLBACK, Hookup.PER_MESSAGE])
def test_flow_with_a_sensor_that_takes_four_seconds_for_a_score(hookup):
    fleet = with_sensors(Virtual("flow", {"a": ("b", 0.0), "b": ("a", 2.0)}), hookup=hookup, lag=4).started()
    assert stays_right(fleet.play(1250), 100) and fleet.troubles() == {name: ["sensor_slow"] for name in "ab"}


def test_a_member_that_alone_goes_unscored_is_dropped_after_a_few_turns_of_a_slow_sensor():
    fleet = with_sensors(Virtual("flow", TRIANGLE), hookup=Hookup.PER_SENDER, interval=2).started(120)
    fleet["a"].sensor.blind_to.add("b")
    assert (fleet.play(105).state("a", "b"), fleet.state("a", "c")) == ("unscored", "active")
    assert "raise protocol.patience" in fleet.play(20)["a"].machine.trouble


@pytest.mark.parametrize(
    ("graph", "update", "periods", "rounds"),
    [
        (nx.cycle_graph(5), "admm", 5, 1000),
        long(nx.cycle_graph(20), "admm", 5, 3000),
        long(nx.path_graph(10), "flow", 20, 20_000),
    ],
)
def test_a_constant_delay(graph, update, periods, rounds):
    fleet = fleet_on(graph, update)
    fleet.net.latency = periods * PERIOD
    fleet.started().rounds_to_settle(rounds)
    assert not [entry.text for entry in fleet.timeline if "stays apart" in entry.text or "keeps break" in entry.text]


@pytest.mark.parametrize(("robots", "rounds"), [(3, 1000), long(10, 8000)])
def test_a_line_that_loses_four_messages_in_five(robots, rounds):
    fleet = fleet_on(nx.path_graph(robots))
    fleet.net.lose(0.8)
    fleet.started().rounds_to_settle(rounds)
    assert stays_right(fleet, 100) and not fleet.troubles()


@pytest.mark.parametrize("keeps_state", [False, True])
def test_six_quick_restarts_cost_a_robot_nothing(keeps_state):
    fleet = Virtual("flow").started(60)
    for _ in range(6):
        if not keeps_state:
            fleet["d"].saves.clear()
        fleet["d"].start()
        fleet.play(10)
    assert fleet.rounds_to_settle(100) and fleet.play(20).survey().verdict == "agreed"
    assert not fleet.play(200).troubles()
