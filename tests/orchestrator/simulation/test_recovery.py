"""What `hardened` promises. benchmarks/recovery.py measures the same over more runs and seeds."""

import numpy as np
import pytest

from support import long
from support.live import TINY
from trustmesh.orchestrator import load_scenario, simulate


def run(changes, runs=10, scenario="hardened", **options):
    return simulate(load_scenario(scenario, changes), runs=runs, **options)


def deviation(result):
    return np.median(result.final["deviation"])


@pytest.mark.parametrize(
    ("attack", "rounds", "settled_by"),
    [
        ({"schedule": "always"}, 200, 5),
        long({"schedule": "softplus"}, 200, 6),
        long({"schedule": "fading"}, 200, 5),
        ({"schedule": "stationary"}, 200, 14),
        long({"schedule": "rising"}, 200, 25),
        ({"schedule": "sleeper"}, 400, 106),
        long({"schedule": "stationary", "probability": 0.1}, 600, 100),
    ],
    ids=str,
)
def test_attackers_are_convicted_early_and_the_exact_value_is_recovered(attack, rounds, settled_by):
    result = run({"attack": attack, "rounds": rounds})
    assert deviation(result) < 1e-5
    assert result.settled_round <= settled_by
    assert not result.metrics["false_exclusion"].any()


@pytest.mark.long
def test_on_a_slowly_mixing_graph_what_is_left_is_what_consensus_alone_leaves():
    slow = {"seed": 260}  # The slowest graph of the first 500.
    alone = deviation(run(slow | {"network.malicious": 0}, scenario="paper"))
    assert deviation(run(slow | {"attack.schedule": "stationary"})) == pytest.approx(alone, rel=0.1)
    assert deviation(run(slow | {"attack.schedule": "stationary", "rounds": 400})) < 1e-5 < alone


@pytest.mark.parametrize("dimensions", [1, 3])
def test_without_attackers_refund_follows_the_papers_trajectory(dimensions):
    peaceful = {"network.malicious": 0, "values.dimensions": dimensions}
    paper, hardened = (run(peaceful, 1, name, record=True).recording for name in ("paper", "hardened"))
    assert paper.trusted[24:].all()
    assert np.ptp(paper.values[-1], axis=0).max() < 1e-3
    assert np.abs(paper.values - hardened.values).max() < 1e-12


@pytest.mark.parametrize(("network", "rounds"), [(TINY, 1000), long({}, 3000)])
def test_a_matching_tolerance_keeps_every_biased_link_and_recovery_exact(network, rounds):
    biased = network | {"trust.bias": 0.05, "attack.schedule": "stationary"}
    assert run(biased, 5).metrics["false_exclusion"][-1] > 0.2
    result = run(biased | {"protocol.tolerance": 0.05, "rounds": rounds}, 3)
    assert not result.metrics["false_exclusion"].any()
    assert result.final["deviation"].max() < 1e-10


@pytest.mark.parametrize("schedule", ["burst", "threshold"])
def test_attacks_that_capture_the_paper_are_undone(schedule):
    changes = {"attack.schedule": schedule, "rounds": 400}
    captured = run(changes, 3, "paper")
    assert captured.verdict == "displaced"
    assert captured.metrics["missed_detection"][-1] > 0.9
    assert deviation(run(changes, 3)) < 1e-5


def test_an_attacker_with_honest_scores_wins_and_the_verdict_says_so():
    result = run({"attack.schedule": "stealth"}, 3)
    assert (result.verdict, result.metrics["missed_detection"][-1]) == ("displaced", 1)


@pytest.mark.parametrize(
    "changes",
    [
        {"faults": {"loss": 0.2, "score_loss": 0.2}},
        {"trust": {"honest": {"kind": "bernoulli", "p": 0.9}, "attack": {"kind": "bernoulli", "p": 0.3}}},
        {"trust.honest": {"kind": "beta", "a": 5, "b": 2}, "trust.attack": {"kind": "beta", "a": 2, "b": 3}},
        {"trust.correlation": 0.5, "protocol.correlation": 0.5},
    ],
    ids=["lossy", "binary", "overlapping", "correlated"],
)
def test_recovery_is_exact_on_imperfect_links(changes):
    assert run(changes | {"rounds": 400}, 2).final["deviation"].max() < 1e-5


def test_groups_behave_differently_and_a_compromised_agent_leaves_the_nominal_value():
    groups = [
        {"count": 10, "send": "low"},
        {"count": 5, "schedule": "sleeper", "wake": 50, "target": 1.5},
        {"agents": ["3"], "compromised_at": 60},
    ]
    result = run({"attack.groups": groups, "rounds": 500}, 1, record=True)
    recording = result.recording
    assert recording.values[70, 20:, 0].tolist() == [-4] * 10 + [1.5] * 5 + [4] * 15
    assert recording.attacking.argmax(axis=0)[[3, 20, 30, 35]].tolist() == [60, 0, 50, 0]
    # Every honest degree here is below kappa, so the nominal value is the plain mean.
    stayed_honest = np.delete(recording.values[:, :20, 0], 3, axis=1)
    assert stayed_honest[-1] == pytest.approx(stayed_honest[0].mean(), abs=1e-6)
    assert result.verdict == "agreed"


def test_robots_meet_at_the_right_place_only_with_refunds():
    assert set(run({}, scenario="rendezvous").run_verdicts) == {"agreed"}
    paper = {"protocol.detector": "relative", "protocol.update": "weighted"}
    assert deviation(run(paper, scenario="rendezvous")) > 10


def test_a_run_is_the_same_in_any_batch():
    changes = {"rounds": 40, "attack.schedule": "stationary", "faults.loss": 0.1, "trust.correlation": 0.3}
    few, many = (run(changes, runs).final["deviation"] for runs in (3, 70))
    assert (few == many[:3]).all()
    assert len(set(many)) == 70


def test_a_trace_is_replayed_on_the_links_that_it_names(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("round,observer,neighbor,score\n" + "".join(f"{t},0,1,{t / 10}\n" for t in range(10)))
    plain, replayed = (
        run({"rounds": 10} | keys, 2, record=True).recording for keys in ({}, {"trust.trace": str(trace)})
    )
    named = (plain.observer == 0) & (plain.neighbor == 1)
    assert replayed.scores[:, named].ravel().tolist() == [t / 10 for t in range(10)]
    assert (replayed.scores[:, ~named] == plain.scores[:, ~named]).all()


def test_the_detector_can_be_calibrated_on_a_recorded_sample(tmp_path):
    sample = tmp_path / "honest.csv"
    np.savetxt(sample, np.random.default_rng(0).uniform(0.4, 1, 2000), header="score", comments="")
    result = run({"protocol.honest": {"kind": "sample", "path": str(sample)}, "attack.schedule": "stationary"}, 5)
    assert deviation(result) < 1e-5
    assert not result.metrics["false_exclusion"].any()


FLOW = {"protocol.update": "flow"}


@pytest.mark.parametrize("schedule", [long("always"), long("softplus"), "stationary", long("fading")])
def test_flow_ends_on_the_plain_mean_under_the_papers_attacks(schedule):
    result = simulate(load_scenario("hardened", FLOW | {"attack.schedule": schedule}), runs=10, record=True)
    assert np.median(result.final["deviation"]) < 1e-9
    assert result.recording.nominal == pytest.approx(result.recording.values[0, :20].mean(axis=0))


def test_under_flow_an_attacker_that_is_never_caught_wins():
    result = simulate(load_scenario("fleet", {"attack.schedule": "stealth"}), record=True)
    assert result.recording.values[-1] == pytest.approx(4)


def test_under_flow_a_message_whose_score_is_lost_moves_nothing():
    changes = {"faults.score_loss": 0.5, "network.malicious": 0, "network.legitimate": 2}
    recording = simulate(load_scenario("fleet", changes), record=True).recording
    moved = np.diff(recording.values[:20, :, 0], axis=0) != 0
    assert moved.any() and not (moved & np.isnan(recording.scores[:19])).any()
