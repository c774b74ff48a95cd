"""Scores in the field: each reaches the detector, trust needs fresh ones, and a slow sensor costs nothing else."""

import json
import math
import random

import pytest

from support.virtual import PERIOD, Virtual
from trustmesh.agents.protocol.link_scores import LinkScores
from trustmesh.orchestrator.stress.intruders import Churner, Intruder
from trustmesh.orchestrator.stress.sensor import Hookup

UPDATES = ["flow", "refund", "weighted"]
PAIR = {"a": ("b", 0.0), "b": ("a", 0.0)}


def pair_and(kind, update, hookup, lag, name="!"):
    fleet = Virtual(update, PAIR)
    fleet["a"].sensor.hookup, fleet["a"].sensor.lag = hookup, lag
    intruder = kind(name, fleet["a"], fleet, random.Random(0))
    return fleet.started(30), intruder


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("lag", [0.5 * PERIOD, 3 * PERIOD, 40 * PERIOD])
def test_a_score_reaches_the_detector_whatever_the_sender_does_to_its_round_numbers(update, lag):
    fleet, churner = pair_and(Churner, update, Hookup.PER_MESSAGE, lag)
    churner.enter()
    fleet.play(50)
    churner.turn()
    assert fleet.play(45).state("a", "!") == "excluded"


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("round", [-1, 2**60, 1.5, "x", [], 0])
def test_even_a_score_for_a_round_that_cannot_be_counts(update, round):
    fleet = Virtual(update, PAIR).started(30)
    payload = json.dumps({"round": round, "scores": {"b": 0}}).encode()
    fleet["a"].tell(fleet["a"].machine, fleet["a"].machine.receive_scores, payload)
    assert fleet.play(2).state("a", "b") == "excluded"


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("hookup", [Hookup.CALLBACK, Hookup.PER_MESSAGE])
@pytest.mark.parametrize("lag", [0.1 * PERIOD, 0.9 * PERIOD, 1.5 * PERIOD, 5 * PERIOD])
def test_a_message_moves_nothing_before_its_own_score_is_in(update, hookup, lag):
    class Sleeper(Intruder):
        def respond(self, heard):
            self.send(self.message(heard, [4.0] if self._turned else heard.value))

    fleet, sleeper = pair_and(Sleeper, update, hookup, lag)
    sleeper.enter()
    fleet.play(30)
    sleeper.turn()
    assert {fleet.play(0.5).values("a")[0] for _ in range(40)} == {0}
    assert fleet.state("a", "!") == "excluded"


@pytest.mark.parametrize("update", ["flow", "refund"])
@pytest.mark.parametrize("hookup", Hookup)
def test_a_sensor_that_takes_most_of_a_period_costs_neither_the_result_nor_the_pace(update, hookup):
    fleet = Virtual(update)
    for robot in fleet.robots.values():
        robot.sensor.hookup, robot.sensor.lag = hookup, (0.4 if hookup is Hookup.CALLBACK else 0.8) * PERIOD
    fleet.started(150).assert_on(0.2)
    assert fleet["a"].machine.participant.round >= 145


@pytest.mark.parametrize("update", ["flow", "refund"])
@pytest.mark.parametrize("hookup", Hookup)
def test_a_member_that_is_scored_no_more_is_trusted_no_more(update, hookup):
    fleet, intruder = pair_and(Intruder, update, hookup, 0.001)
    intruder.enter()
    assert fleet.play(10).state("a", "!") == "active"
    fleet["a"].sensor.blind_to.add("!")
    fleet.play(120).assert_on(0)
    assert any("is not using '!': it has no fresh scores" in line for line in fleet.log("a"))


@pytest.mark.parametrize("update", UPDATES)
def test_a_sensor_that_hangs_costs_scores_but_not_rounds_and_the_status_says_so(update):
    fleet = Virtual(update).started(30)
    fleet["a"].sensor.lag = math.inf
    fleet.play(100)
    assert fleet["a"].machine.participant.round >= 100
    assert "the sensor is slow or hangs" in fleet["a"].status.note and "sensor_slow" in fleet["a"].status.troubles
    fleet["a"].sensor.lag = 0.001
    assert fleet.play(260)["a"].status.note is None


def test_a_neighbor_with_a_short_period_is_not_framed_by_its_lowest_scores():
    fleet = Virtual("flow", PAIR, b={"period": PERIOD / 8}).started(200)
    assert fleet["a"].machine.participant.honest.detector.counts[0] == pytest.approx(400, abs=4)
    assert fleet.state("a", "b") == "active"


@pytest.mark.parametrize("update", UPDATES)
def test_genuine_messages_that_nobody_uses_do_not_drown_the_lies(update):
    class Padder(Intruder):
        def respond(self, heard):
            self.send(lie := self.message(heard, [4.0]))
            for cover in range(10):
                self._fleet.forge("!", **lie | {"round": 10**6 + 10 * self._count + cover, "value": [0.0] * 2})

    fleet, padder = pair_and(Padder, update, Hookup.PER_MESSAGE, 0.001)
    sensor, dice = fleet["a"].sensor, random.Random(0)
    sensor.read = lambda packet, now: (
        dice.uniform(0.42, 0.6) if b"[4.0]" in packet.payload[:40] else dice.uniform(0.4, 1)
    )
    padder.enter()
    assert fleet.play(300).state("a", "!") == "excluded"


def test_a_long_period_that_is_only_claimed_keeps_no_score_fresh():
    class Hasty(Intruder):
        def respond(self, heard):
            message = self.message(heard, [4.0])
            self.send(message | {"settings": message["settings"] | {"period": 9.0}})

    fleet, hasty = pair_and(Hasty, "flow", Hookup.PER_SENDER, 0.001)
    hasty.enter()
    fleet.play(10)["a"].sensor.blind_to.add("!")
    fleet.play(100).assert_on(0)


@pytest.mark.parametrize("update", UPDATES)
def test_after_a_restart_a_message_still_waits_for_its_score(update):
    fleet, liar = pair_and(Intruder, update, Hookup.PER_MESSAGE, 0.001)
    fleet["a"].machine.receive_scores(b'{"round": 0, "scores": {"!": 0.8}}', fleet.clock.now)
    fleet["a"].machine.peers["!"].scored_rounds += 9
    fleet.play(1)["a"].tell(fleet["a"].machine, fleet["a"].machine.stop)
    fleet["a"].sensor.blind_to.add("!")
    fleet["a"].start()
    liar.enter()
    assert fleet.play(12).values("a") == [0]


@pytest.mark.parametrize("hookup", [Hookup.CALLBACK, Hookup.PER_MESSAGE])
def test_in_lockstep_a_sensor_that_needs_three_periods_slows_the_rounds_but_gets_the_result(hookup):
    fleet = Virtual("refund", {"a": ("b", 0.0), "b": ("a", 2.0)})
    for robot in fleet.robots.values():
        robot.sensor.hookup, robot.sensor.lag = hookup, 3 * PERIOD
    fleet.started(150).assert_on(1)
    assert "the sensor is slow" in fleet["a"].status.note


@pytest.mark.parametrize("update", ["flow", "refund"])
def test_a_sensor_that_is_too_late_for_any_message_is_named_as_slow(update):
    fleet = Virtual(update, PAIR)
    fleet["a"].sensor.hookup, fleet["a"].sensor.lag = Hookup.PER_MESSAGE, 25 * PERIOD
    assert "the sensor is slow" in fleet.started(100)["a"].status.note


@pytest.mark.parametrize("update", ["flow", "weighted"])
def test_the_score_of_a_message_that_only_the_sensor_could_read_vouches_for_no_lie(update):
    class Smuggler(Intruder):
        def respond(self, heard):
            if not self._turned:
                return self.send(self.message(heard, heard.value))
            lie = self.message(heard, [4.0])
            self._fleet.forge("!", **lie | {"value": heard.value, "v": 0})
            return self.send(lie)

    fleet, smuggler = pair_and(Smuggler, update, Hookup.PER_MESSAGE, 0.001)
    smuggler.enter()
    assert fleet.play(20).state("a", "!") == "active"
    fleet["a"].sensor.read = lambda packet, now: None if packet.attack else 0.8
    smuggler.turn()
    fleet.play(10).assert_on(0)


@pytest.mark.parametrize(("fade", "troubles"), [(0, ["unscored_link"]), (30, [])])
def test_a_link_without_scores_is_a_trouble_except_among_robots_that_roam(fade, troubles):
    fleet = Virtual("flow", keys={"protocol": {"fade": fade}}).started(20)
    fleet["a"].sensor.blind_to.add("b")
    assert fleet.play(40).state("a", "b") == "unscored"
    assert fleet["a"].status.troubles == troubles


def scored(readings, number, score, now=0):
    readings.add(readings.named(number, now, 1), score, now)


def test_the_lowest_reading_of_a_message_counts():
    readings = LinkScores(PERIOD, asks_sensor=False)
    for score in (0.8, 0.1, 0.8):
        scored(readings, 7, score)
    assert (readings.take(None, 0), readings.take(None, 0)) == ([0.1], [])


@pytest.mark.parametrize(
    ("gap", "scores", "counted"), [(0.2, [0, 7, 8, 9], [0, 7, 8, 9]), (1, [0, 9], [0, 9]), (1, [6, 7, 8, 9], [7, 9])]
)
def test_all_scores_of_a_sender_count_unless_a_fast_sensor_watches_a_steady_one(gap, scores, counted):
    readings = LinkScores(PERIOD, asks_sensor=False)
    for number in range(2):
        readings.ticket(number, bytes(number), number * gap * PERIOD, 1)
    for score in scores:
        readings.add_for_sender(score, PERIOD, 1)
    assert (readings.take(None, PERIOD), readings.take(None, PERIOD)) == (counted, [])


def test_the_used_messages_score_counts_once_through_any_flood_and_the_others_take_turns():
    readings, others = LinkScores(PERIOD, asks_sensor=False), set()
    used = readings.ticket(0, b"lie", 0, 1)
    for number in range(5000):
        scored(readings, number, 0.9 if number else 0.0)
    assert (readings.take(used, 0), readings.take(used, 0)) == ([0.9, 0.0], [])
    for _ in range(3):
        for number in range(3):
            scored(readings, number, number / 10)
        others.update(readings.take(None, 0))
    assert others == {0, 0.1, 0.2}


@pytest.mark.parametrize(
    "messages",
    [
        [(5, b"true"), (5, b"lie")],
        [(5, b"lie"), (5, b"true")],
        [(None, b"true, but only the sensor can read it"), (5, b"lie")],
        [(5, b"true"), *((number, b"filler") for number in range(1000, 1256)), (5, b"lie")],
    ],
    ids=["after", "before", "after an unreadable one", "after a flood"],
)
def test_a_score_that_may_be_for_a_true_message_vouches_for_no_lie(messages):
    readings = LinkScores(PERIOD, asks_sensor=False)
    tickets = {payload: readings.ticket(number, payload, 0, 1) for number, payload in messages}
    scored(readings, 5, 0.9)
    assert tickets[b"lie"].score is None and readings.take(None, 0) == [0.9]
    later = readings.ticket(5, b"after a restart", 1.5, 1)
    scored(readings, 5, 0.9, 1.5)
    assert later.score == 0.9


def test_a_fast_neighbor_outruns_no_table():
    fleet = Virtual("flow", {"a": ("b", 0.0), "b": ("a", 2.0)}, b={"period": PERIOD / 20})
    fleet["a"].sensor.hookup = Hookup.PER_MESSAGE
    fleet.started(70).assert_on(1, tolerance=1e-6)
