"""`refund` and the paper's update among field agents, on the virtual clock."""

import random

import pytest

from support.virtual import LINE, PERIOD, Virtual
from trustmesh.consensus.link_faults import LinkFaults
from trustmesh.orchestrator.stress.intruders import Echo, Intruder

MEAN = 0.5


def violations(fleet):
    return {
        kind for robot in fleet.robots.values() for link in robot.machine.peers.values() for kind in link.violations
    }


@pytest.mark.parametrize("seed", "123")
def test_running_sums_make_up_for_lost_messages(seed):
    fleet = Virtual("refund", LINE).started(1)
    fleet.net.set_faults(LinkFaults(loss=0.3), seed)
    fleet.play(300).assert_on(MEAN)
    assert not violations(fleet)


@pytest.mark.parametrize("order", ["abc", "cba", "bac", "acb"])
@pytest.mark.parametrize("head_start", [1, 5, 40])
def test_agents_that_start_at_any_time_reach_the_exact_value(order, head_start):
    fleet = Virtual("refund", LINE)
    for name in order:
        fleet[name].start()
        fleet.play(head_start)
    fleet.play(130).assert_on(MEAN)


def test_an_agent_that_lost_its_state_joins_anew():
    fleet = Virtual("refund", LINE).started(50)
    for name in LINE:
        fleet[name].saves.clear()
        fleet[name].start()
        fleet.play(150).assert_on(MEAN)


def test_offsets_that_do_not_add_up_around_a_cycle_are_chosen_again():
    fleet = Virtual("refund", {"a": ("bc", -3.0), "b": ("ac", 1.0), "c": ("ab", 3.5)}).started(30)
    for name, other, rounds in [("a", "c", -4), ("c", "a", 4)]:
        state = fleet[name].saves[-1].decode()
        at = fleet[name].config.neighbors.index(other)
        parts = state.split('"offset":null')
        offset = f'"offset":{{"rounds":{rounds},"sum":[{rounds * MEAN}]}}'
        fleet[name].saves.append(
            ('"offset":null'.join(parts[: at + 1]) + offset + '"offset":null'.join(parts[at + 1 :])).encode()
        )
        fleet[name].start()
    fleet.play(400).assert_on(MEAN)
    assert {link.state for robot in fleet.robots.values() for link in robot.machine.peers.values()} == {"active"}


def with_intruder(update, kind, name="x", **keys):
    fleet = Virtual(update, {"a": ("b", 0.0), "b": ("a", 0.0)}, keys)
    intruder = kind(name, fleet["a"], fleet, random.Random(0))
    return fleet.started(40), intruder


def test_a_late_neighbor_moves_nothing_until_it_has_been_observed_for_a_window_of_its_own():
    fleet, intruder = with_intruder("weighted", Intruder, protocol={"start": 10})
    intruder.enter()
    assert fleet.play(9).values("a") == [0] and fleet.state("a", "x") == "observing"
    assert fleet.play(3).values("a") > [1] and fleet.state("a", "x") == "active"


@pytest.mark.parametrize(("booked", "accepted"), [(0, True), (0.01, False), (-0.01, False)])
def test_a_running_sum_must_grow_by_exactly_the_value(booked, accepted):
    class Padding(Intruder):
        def respond(self, heard):
            self._gap += booked * (self._count == 10)
            self.send(self.message(heard, heard.value))

    fleet, intruder = with_intruder("refund", Padding)
    intruder.enter()
    assert ("false_sum" not in violations(fleet.play(20))) == accepted


@pytest.mark.parametrize(("booked", "accepted"), [(15 * 4, True), (15 * 4 + 0.1, False), (-15 * 4 - 0.1, False)])
def test_a_fresh_offset_covers_fifteen_rounds_and_no_more(booked, accepted):
    fleet, _ = with_intruder("refund", Echo, "!")
    round = fleet["a"].machine.participant.round
    fleet.forge("!", round=round + 500, value=[0], sum=[booked], offsets={"a": {"rounds": -500, "sum": [0]}})
    assert (violations(fleet.play(1.5)) == set()) == accepted


def test_a_dead_neighbor_costs_one_deadline_and_its_share_is_given_back():
    fleet = Virtual("refund", LINE).started(50)
    fleet["c"].kill()
    fleet.play(150).assert_on(-1, "ab")
    assert fleet["b"].machine.participant.round == pytest.approx(200 - 1 / PERIOD, abs=3)
    assert fleet["b"].status.timeouts == {"c": 1}


def test_a_round_waits_for_the_broker_and_blames_nobody():
    fleet = Virtual("refund", LINE).started(10)
    for connected in (False, True):
        for robot in fleet.robots.values():
            robot.set_connected(connected)
        fleet.play(100)
    assert fleet["b"].machine.participant.round == pytest.approx(110, abs=3)
    assert fleet["b"].status.timeouts == {}
    fleet.assert_on(MEAN)
