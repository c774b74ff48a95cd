"""Without faults, a live network computes what the simulator does."""

import asyncio
from itertools import product, starmap

import numpy as np
import pytest

from support import long, read_csv, read_summary, settings, trustmesh
from support.live import SMALL, TINY, assert_twins, mosquitto, play
from support.objectives import keys_for, lstsq, samples, unscaled
from support.paper_loop import check_against_paper
from support.recordings import range_errors, ranging_calibration, write_calibration, write_ranges
from trustmesh.broker import Endpoint
from trustmesh.orchestrator import simulate

SHORT = SMALL | {"rounds": 40, "protocol.start": 8, "timing.deadline": 20}

VARIANTS = {
    "refund and calibrated, on 0/1 scores": {
        "protocol": {"update": "refund", "detector": "calibrated", "start": 5},
        "trust": {"honest": {"kind": "bernoulli", "p": 0.9}, "attack": {"kind": "bernoulli", "p": 0.2}},
    },
    "confidence and fixed, on vectors": {
        "protocol": {"update": "confidence", "detector": "fixed"},
        "values.dimensions": 3,
        "attack": {"schedule": "stationary", "send": "random"},
    },
    "flow, with lost scores and a compromise": {
        "protocol": {"update": "flow", "detector": "calibrated"},
        "faults.score_loss": 0.1,
        "values.dimensions": 2,
        "attack": {"schedule": "stationary", "probability": 0.1, "groups": [{"agents": ["1"], "compromised_at": 15}]},
    },
    "flow, with a detector that wavers": {"protocol": {"update": "flow", "start": 1}, "attack.schedule": "fading"},
    "admm on a median, with lost scores and attacks on single neighbors": {
        "protocol": {"update": "admm", "detector": "calibrated"},
        "objective.kind": "median",
        "faults.score_loss": 0.1,
        "attack": {"schedule": "stationary", "probability": 0.2, "send": "split"},
    },
    "refund, with attacks on single neighbors by angle of arrival, and thresholds of their own": {
        "protocol.update": "refund",
        "values.dimensions": 2,
        "trust.bearing_noise": 5,
        "thresholds": [{"agents": ["1"], "threshold": "power", "xi": 0.9}, {"count": 2, "threshold": "linear"}],
        "attack": {"schedule": "fading", "per_neighbor": True, "send": "random"},
        "attack.groups": [
            {"count": 1, "per_neighbor": False},
            {"count": 1, "schedule": "stealth"},
            {"agents": ["1", "4"], "compromised_at": 15, "schedule": "threshold"},
        ],
    },
    "wmsr": {"protocol": {"update": "wmsr", "trim": 1}, "attack.send": "oscillate"},
    "groups and a compromise, on biased and correlated links": {
        "protocol.update": "refund",
        "trust": {"bias": 0.05, "correlation": 0.3},
        "attack.groups": [
            {"count": 2, "schedule": "burst", "period": 6, "length": 2},
            {"count": 2, "schedule": "threshold", "send": "low"},
            {"agents": ["1"], "compromised_at": 15, "target": 1.5},
        ],
    },
    "ranges to positions": {"values.dimensions": 2, "trust.range.noise": 0.1, "attack.schedule": "stationary"},
    "angles of arrival": {"values.dimensions": 2, "trust.bearing_noise": 5, "attack.schedule": "stationary"},
}


@pytest.mark.fresh
def assert_run_matches_simulate_and_the_paper(folder, changes, *, agents, rounds):
    live, twin = folder / "live", folder / "twin"
    patience = "--set=timing.deadline=20"  # Other tests share the machine.
    printed = trustmesh("run", "paper", *settings(changes), "--record", patience, "--out", live).stdout
    trustmesh("simulate", "paper", *settings(changes), "--record", "--out", twin)
    for name in ("values.csv", "scores.csv", "metrics.csv"):
        assert read_csv(live / name) == read_csv(twin / name)
    check_against_paper(live)
    summary = read_summary(live)
    assert (summary["agents"], summary["rounds"], summary["verdict"]) == (agents, rounds, read_summary(twin)["verdict"])
    assert f"{summary['verdict']}: The honest agents" in printed


def test_the_papers_protocol_matches_the_simulator_and_the_paper(tmp_path):
    assert_run_matches_simulate_and_the_paper(tmp_path, TINY | {"rounds": 60}, agents=6, rounds=60)
    assert (tmp_path / "live/convergence.png").exists()


@pytest.mark.long
@pytest.mark.fresh
def test_the_papers_experiment_matches_the_simulator_and_the_paper(tmp_path):
    assert_run_matches_simulate_and_the_paper(tmp_path, {}, agents=50, rounds=200)
    assert (tmp_path / "live/convergence.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("schedule", "broker"),
    [
        ("softplus", "mosquitto"),
        ("rising", "embedded"),
        long("softplus", "embedded"),
        long("rising", "mosquitto"),
        # The variants have these schedules too.
        *starmap(long, product(["always", "stationary", "fading"], ["mosquitto", "embedded"])),
    ],
)
async def test_each_schedule_on_each_broker(tmp_path, schedule, broker):
    program = mosquitto() if broker == "mosquitto" else None
    assert_twins(await play(tmp_path, "paper", SHORT | {"attack.schedule": schedule}, broker=program))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("pack", [11, long(1)], ids=["in one process", "a process each"])
async def test_other_protocols_attacks_and_score_models(tmp_path, variant, pack):
    assert_twins(await play(tmp_path, "paper", SHORT | VARIANTS[variant], pack=pack))


async def test_the_fitted_detector_on_replayed_ranges(tmp_path):
    calibration = write_calibration(tmp_path / "radio.toml", ranging_calibration().model_copy(update={"probation": 2}))
    radio = {
        "protocol": {"update": "refund", "detector": "fitted", "calibration": str(calibration), "start": 5},
        "trust.range": {"path": str(write_ranges(tmp_path / "ranges.csv", range_errors(1))), "noise": 0.01, "lie": 1},
        "attack": {"schedule": "sleeper", "wake": 10},
    }
    assert_twins(run := await play(tmp_path / "live", "paper", SHORT | radio, broker=mosquitto()))
    assert 10 < run.summary["settled_round"] < 25


@pytest.mark.parametrize(
    ("rows", "more"),
    [
        long(samples(4, unknowns=2), {}),
        (unscaled(samples(4)), {}),
        long(unscaled(samples(4, unknowns=11)), {"protocol.budget": 1e7}),
    ],
    ids=["one rho", "a matrix", "a matrix and a budget"],
)
async def test_least_squares_to_the_bit(tmp_path, rows, more):
    attack = {"schedule": "stationary", "per_neighbor": True}
    changes = SHORT | keys_for(tmp_path, rows) | {"rounds": 150, "attack": attack} | more
    assert_twins(run := await play(tmp_path / "live", "paper", changes, pack=11))
    np.testing.assert_array_equal(run.column("values"), simulate(run.scenario, record=True).recording.values)
    assert np.abs(run.column("values")[-1, :5] - lstsq(rows)).max() < 1e-3


async def test_agents_packed_into_processes(tmp_path):
    assert_twins(await play(tmp_path, "hardened", SHORT, pack=4))


async def test_two_runs_on_one_broker_do_not_mix(tmp_path, open_broker):
    runs = [
        play(tmp_path / f"{seed}", "paper", SHORT | {"seed": seed}, broker=[Endpoint(url=open_broker)])
        for seed in (1, 2)
    ]
    for run in await asyncio.gather(*runs):
        assert_twins(run)
