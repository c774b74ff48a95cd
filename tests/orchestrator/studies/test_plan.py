import json

import numpy as np
import pytest
from scipy.stats import binom

from support import settings, trustmesh
from trustmesh.orchestrator import InputError, load_scenario, simulate
from trustmesh.orchestrator.simulation import Workers
from trustmesh.orchestrator.studies.plan import Goal, plan_window

SMALL = {"network.legitimate": 4, "network.malicious": 3, "protocol.kappa": 1, "protocol.start": 1, "rounds": 10}
GOAL = Goal(deviation=0.1, failure=0.1, confidence=0.95, longest=64)


def plan(scenario, runs=GOAL.usual_runs):
    return plan_window(scenario, GOAL, Workers(runs, 1), lambda: None)


@pytest.mark.parametrize("chance", [0.01, 0.1, 0.5, 0.9])
def test_the_bounds_of_all_windows_hold_at_once_with_the_stated_confidence(chance):
    failures = np.arange(201)
    too_low = [GOAL.failure_bound(count, 200) < chance for count in failures]
    assert GOAL.longest * binom.pmf(failures, 200, chance)[too_low].sum() <= 1 - GOAL.confidence


def test_the_fewest_runs_are_just_enough():
    assert GOAL.failure_bound(0, GOAL.fewest_runs) <= GOAL.failure < GOAL.failure_bound(0, GOAL.fewest_runs - 1)
    with pytest.raises(InputError, match=f"at least {GOAL.fewest_runs}"):
        plan(load_scenario(), GOAL.fewest_runs - 1)


def test_the_planned_window_is_the_shortest_and_keeps_its_promise_on_fresh_runs():
    arguments = ["--deviation=0.1", "--failure=0.1", "--longest=64", "--workers=1", "--json"]
    found = json.loads(trustmesh("plan", *settings(SMALL), *arguments).stdout)
    passed = {trial["window"]: trial["meets_goal"] for trial in found["trials"]}
    assert (passed[found["window"] - 1], passed[found["window"]]) == (False, True)
    planned = load_scenario("paper", SMALL | {"protocol.start": found["window"], "rounds": found["rounds"]})
    fresh = simulate(planned, runs=found["runs"] + 2000).final["deviation"][found["runs"] :]
    assert np.mean(fresh > 0.1) <= 0.1


def test_no_window_will_do_against_an_attack_that_does_not_show():
    found = plan(load_scenario("paper", SMALL | {"attack.schedule": "stealth"}))
    assert (found.window, found.trials[-1].window) == (None, GOAL.longest)


@pytest.mark.parametrize(
    "change", [{"deviation": float("nan")}, {"failure": 5}, {"failure": 1e-9}, {"confidence": 1}, {"longest": 0}]
)
def test_an_impossible_goal_names_its_option(change):
    with pytest.raises(InputError, match=f"--{next(iter(change))} "):
        Goal(**vars(GOAL) | change)
