"""Inputs that change, and agents that move, join and leave."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import read_csv, read_summary, trustmesh
from trustmesh.common.errors import InputError
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.motion import Motion
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.scenario.files import BUNDLED
from trustmesh.orchestrator.simulation import Simulation
from trustmesh.orchestrator.studies.compare import default_protocols, pairings
from trustmesh.orchestrator.studies.rows import as_row

READINGS = np.array([float(row["celsius"]) for row in read_csv(BUNDLED / "roaming.csv")]).reshape(10, 10)
STANDING = {"network": {"kind": "complete", "legitimate": 10, "malicious": 6}, "faults.events": []}
STEADY = {"values": {}, "faults.events": [], "rounds": 300}


def event(round, action, *agents, **keys):
    return {"round": round, "action": action, "agents": list(agents), **keys}


def run(changes, **options):
    return simulate(load_scenario("roaming", changes), **options)


@cache
def roaming():
    experiment, snapshots = prepare(load_scenario("roaming")), []
    Simulation(experiment, 1).run(snapshots.append)
    return experiment, snapshots


def test_each_step_ends_on_the_mean_of_its_readings():
    result = run(STANDING, record=True)
    assert (result.rounds, result.verdict) == (600, "agreed")
    np.testing.assert_allclose(result.recording.nominals[:, 0], READINGS.mean(axis=1).repeat(60))
    np.testing.assert_allclose(result.recording.values[59::60, :10, 0].T - READINGS.mean(axis=1), 0, atol=1e-9)
    # A new reading is in the value from the first round of its step, but throws none beyond the readings.
    before, after = (result.recording.values[first:599:60, :10, 0] for first in (59, 60))
    assert (np.sign((after - before).mean(axis=1)) == np.sign(np.diff(READINGS.mean(axis=1)))).all()
    assert (after.max(axis=1) <= np.maximum(READINGS[1:], READINGS[:-1]).max(axis=1)).all()


def test_the_nominal_value_has_an_agents_input_until_it_is_compromised():
    result = run(STANDING | {"attack.groups": [{"agents": ["0"], "compromised_at": 90}], "rounds": 120}, record=True)
    assert result.recording.nominals[[89, 90], 0] == pytest.approx([READINGS[1].mean(), READINGS[1, 1:].mean()])
    assert result.tracking.means["deviation"] < 1e-9


def test_the_verdict_is_on_all_steps_and_not_only_the_last():
    result = run(STANDING | {"network.kind": "cycle", "values.rounds_per_step": 8, "rounds": 200})
    assert result.final["deviation"] < 1e-5
    assert result.summary()["tracking"]["spread"] == pytest.approx(result.metrics["spread"][7::8].mean())
    assert (result.verdict, result.run_verdicts) == ("unsettled", ["unsettled"])


def test_a_late_capture_does_not_vanish_in_the_mean():
    traitor = {"agents": ["0"], "compromised_at": 540, "schedule": "stealth"}
    result = run(
        STANDING
        | {
            "attack.groups": [traitor],
            "values.rounds_per_step": 20,
            "rounds": 600,
            "verdict": {"deviation": 0.08, "spread": 0.08},
        }
    )
    assert result.tracking.means["deviation"] < 0.08 * 25
    assert (result.verdict, result.run_verdicts) == ("displaced", ["displaced"])


def test_runs_in_several_batches_are_all_judged():
    result = run({"rounds": 20, "values.rounds_per_step": 10}, runs=170)
    assert result.tracking.means["deviation"].shape == (170,)
    assert result.summary()["tracking"]["deviation"] == pytest.approx(result.metrics["deviation"][9::10].mean())


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(-3, 5), st.floats(-2, 2), st.integers(0, 200))
def test_motion_is_stepping_and_bouncing(start, speed, rounds):
    motion = Motion(np.array([[start, 7.0]]), np.array([[speed, 1.0]]), np.array([[-3.0, 7.0], [5.0, 7.0]]), 1)
    place = start
    for _ in range(rounds):
        place += speed
        if not -3 <= place <= 5:
            place, speed = 2 * (5 if place > 5 else -3) - place, -speed
    assert motion.positions(rounds)[0] == pytest.approx([place, 7], abs=1e-9)


def test_only_agents_that_are_there_and_in_range_score_and_trust_each_other():
    experiment, snapshots = roaming()
    (observer, neighbor), motion = experiment.network.watched, experiment.network.motion
    assert np.hypot(*(motion.positions(1) - motion.positions(0)).T) == pytest.approx(np.full(16, 0.002))
    for snapshot in snapshots:
        places, there = motion.positions(snapshot.round), ~snapshot.away
        near = (np.linalg.norm(places[observer] - places[neighbor], axis=1) <= 0.55) & there[observer] & there[neighbor]
        assert (snapshot.judged == near).all()
        assert (np.isnan(snapshot.scores) == ~near).all()
        assert not snapshot.trusted[~near].any()


def test_an_exclusion_outlasts_an_absence():
    experiment, snapshots = roaming()
    to_attacker = experiment.network.watched.neighbor == 12
    before, after = snapshots[149], snapshots[390]
    convicted = to_attacker & (before.evidence > before.threshold)
    assert (convicted & after.judged).any()
    assert (after.evidence[convicted] == before.evidence[convicted]).all()
    assert not after.trusted[convicted].any()


def test_a_stranger_moves_nothing_before_it_has_been_observed():
    arrival = {"faults.events": [event(100, "join", *range(10, 16))], "network.link_probability": 1, "rounds": 120}
    result = run(STEADY | STANDING | arrival)
    assert result.metrics["missed_detection"][101] > 0
    assert result.metrics["deviation"][99:].max() < 1e-9


def test_a_leaver_takes_its_share_at_once_and_a_newcomer_brings_its_own():
    events = [event(50, "leave", "1"), event(100, "join", "2")]
    recording = run(STEADY | STANDING | {"faults.events": events, "rounds": 150}, record=True).recording
    inputs = prepare(load_scenario("roaming", STEADY | STANDING)).initial_values(range(1))[0, :10, 0]
    for round, away in ((49, [2]), (99, [1, 2]), (149, [1])):
        expected = np.full(10, np.delete(inputs, away).mean())
        expected[away] = np.nan
        np.testing.assert_allclose(recording.values[round, :10, 0], expected, atol=1e-9)


def test_fading_spares_moving_agents_the_jolts():
    faded, dropped = (run(STEADY | {"protocol.fade": fade}) for fade in (1000, 0))
    assert faded.tracking.rounds == range(150, 300)
    assert faded.verdict == "agreed"
    assert faded.metrics["deviation"][150:].max() < dropped.metrics["deviation"][150:].max() / 10


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"network.kind": "cycle"}, "needs network.radius, and agents with a place"),
        ({"network.malicious": 991}, "at most 1,000 can move"),
        (STEADY | {"protocol.update": "weighted"}, "cannot follow agents that move"),
        (STEADY | STANDING | {"protocol.update": "wmsr", "faults.events": [event(1, "join", "1")]}, "members change"),
        ({"faults.events": [event(7, "leave", *range(10))]}, "no honest agent would be left in round 7"),
        ({"faults.events": [event(7, "leave", "1", seconds=1)]}, "Schedule a join"),
        ({"faults.events": [event(7, "leave", "nobody")]}, "faults.events.0.agents: there is no agent"),
        ({"values": {"rounds_per_step": 5}}, "rounds_per_step needs series"),
    ],
)
def test_refusals(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        prepare(load_scenario("roaming", changes))


@pytest.mark.parametrize(
    ("changes", "doubt"), [({"protocol.fade": 0}, "Set protocol.fade"), ({"network.radius": 0.2}, "are split")]
)
def test_warnings(changes, doubt):
    assert not roaming()[0].notices
    assert doubt in " ".join(prepare(load_scenario("roaming", changes)).notices)


def test_the_command_logs_the_events_and_says_what_it_judged(tmp_path):
    done = trustmesh("simulate", "roaming", "--check", "--out", tmp_path)
    assert "the ends of time steps (10 in all)" in done.stdout
    assert not done.stderr
    events = [(row["round"], row["event"], row["agent"]) for row in read_csv(tmp_path / "events.csv")]
    assert events == [("150", "leave", "3"), ("150", "leave", "12"), ("390", "join", "3"), ("390", "join", "12")]
    assert read_summary(tmp_path)["nominal"] == pytest.approx([READINGS[-1].mean()])


def test_studies_judge_a_tracking_run_as_its_verdict_does():
    result = run({"rounds": 120}, runs=2)
    assert as_row(result)["deviation"] == pytest.approx(result.metrics["deviation"][[59, 119]].mean())
    for scenario in pairings(result.scenario, default_protocols(result.scenario), ["always"]).values():
        assert scenario.protocol.update == "flow"


def test_a_field_deployment_says_what_it_leaves_out(tmp_path):
    said = trustmesh("deploy", "roaming", "--field", "--out", tmp_path).stderr
    assert all(phrase in said for phrase in ("first reading", "--roaming", "join and leave"))
    assert not list(tmp_path.rglob("*.csv"))
    trustmesh("fleet", "add", "newcomer", "--value", "20", "--dir", tmp_path)  # Only a roaming fleet needs no neighbor.
