"""Scenarios under `admm`."""

import numpy as np
import pytest

from support import ROOT, long
from support.live import SMALL
from support.objectives import ADMM, keys_for, lstsq, regression, samples, unscaled, write_rows
from trustmesh.agents import InputError
from trustmesh.broker import Endpoint
from trustmesh.consensus import Cost
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.live.provision import agent_configs
from trustmesh.orchestrator.scenario import prepare, rho, save_scenario
from trustmesh.orchestrator.stress.history import Histories
from trustmesh.orchestrator.studies.compare import default_protocols

RING = {"network": {"kind": "cycle", "legitimate": 50, "malicious": 0}}


def ends(changes, honest=5, source="paper"):
    """The honest agents' last values, and the result."""
    result = simulate(load_scenario(source, changes), record=True)
    return result.recording.values[-1, :honest], result


def with_rows(folder, rows, kind="least_squares", **keys):
    return SMALL | ADMM | {"objective": {"kind": kind, "path": write_rows(folder / "rows.csv", rows), **keys}}


@pytest.mark.parametrize("loss", [long(0), 0.2])
@pytest.mark.parametrize("schedule", [long("always"), long("softplus"), "stationary", long("fading")])
def test_least_squares_on_the_papers_network_under_its_attacks(tmp_path, schedule, loss):
    keys, rows = regression(tmp_path, 50)
    values, result = ends(keys | {"rounds": 300, "attack.schedule": schedule, "faults.loss": loss}, 20)
    assert np.abs(values - lstsq(rows[:20])).max() < 1e-6
    assert result.recording.nominal == pytest.approx(lstsq(rows[:20]), abs=1e-12)


def test_the_mean_on_a_ring_of_50_takes_under_a_fifth_of_the_rounds_of_flow():
    values, result = ends(RING | {"protocol.update": "admm", "rounds": 2367 // 5}, 50)
    assert np.abs(values - result.recording.values[0].mean()).max() < 1e-6


def test_rho_on_a_large_graph_is_estimated_well(monkeypatch):
    monkeypatch.setattr(rho, "_DENSE_LIMIT", 10)
    exact = 0.5 / np.sqrt(2 * (2 - 2 * np.cos(2 * np.pi / 50)))
    assert prepare(load_scenario("paper", RING | ADMM)).protocol.rho_factor == pytest.approx(exact, rel=0.02)


def test_ridge_counts_once_for_each_honest_agent_with_or_without_rows(tmp_path):
    values, result = ends(with_rows(tmp_path, {0: [[1, 1, 2]], 3: [[1, 1, 4]]}, ridge=0.2))
    assert values == pytest.approx(np.full((5, 2), 6 / (4 + 5 * 0.2)), abs=1e-6)
    assert result.final["deviation"] < 1e-6


def test_the_nominal_value_follows_who_is_there_and_honest(tmp_path):
    keys, rows = regression(tmp_path, 5, unknowns=2)
    events = [{"action": "leave", "agents": ["1"], "round": 40}]
    changes = {"faults.events": events, "attack.groups": [{"agents": ["2"], "compromised_at": 60}], "network.chords": 5}
    values, result = ends(SMALL | keys | changes)
    assert result.recording.nominals[[0, 50]] == pytest.approx(np.array([lstsq(rows), lstsq(rows[[0, 2, 3, 4]])]))
    assert np.abs(values[[0, 3, 4]] - lstsq(rows[[0, 3, 4]])).max() < 1e-6


def test_the_median_of_an_odd_number_of_inputs_in_each_run():
    scenario = load_scenario(
        "paper", SMALL | ADMM | {"objective.kind": "median", "values.dimensions": 2, "rounds": 300}
    )
    result = simulate(scenario, runs=3, record=True)
    values = result.recording.values[:, :5]
    assert np.abs(values[-1] - np.median(values[0], axis=0)).max() < 1e-6
    assert result.final["deviation"].max() < 1e-6


def test_any_median_of_an_even_number_is_right_and_no_other_value_is(tmp_path):
    keys = with_rows(tmp_path, {0: [[-3], [-2]], 1: [[1]], 4: [[3]]}, "median")
    values, result = ends(keys | {"rounds": 300})
    assert np.ptp(values) < 1e-6 and -2 - 1e-6 <= values[0, 0] <= 1 + 1e-6 and result.final["deviation"] < 1e-6
    assert ends(keys | {"protocol.detector": "none"})[1].final["deviation"] == pytest.approx(4 - 1, abs=0.01)


def test_robots_locate_a_target_from_one_bearing_each():
    values, result = ends({}, 8, "bearings")
    assert np.abs(values - [62, 37]).max() < 0.5 and result.final["deviation"] < 1e-6


def test_the_example_of_ones_own_cost():
    values, result = ends({}, source=ROOT / "examples" / "optimization")
    assert values == pytest.approx(np.full((5, 1), (20.1 + 20.3 + 19.8 + 20.0 + 20.2 + 19.9 + 0.5) / 6), abs=1e-6)
    assert result.final["deviation"] < 1e-6


def test_dimensions_range_and_rho_follow_from_the_file_and_are_saved(tmp_path):
    experiment = prepare(load_scenario("paper", with_rows(tmp_path, {0: [[1, 0, 120]], 1: [[0, 1, -7]]})))
    assert "taking the range [-200, 200]" in experiment.notices[0]
    (saved := tmp_path / "saved").mkdir()
    save_scenario(experiment.portable, saved)
    (tmp_path / "rows.csv").unlink()
    again = load_scenario(saved)
    assert (again.values.dimensions, prepare(again).protocol.rho) == (2, experiment.protocol.rho)
    assert simulate(again).final["deviation"] < 1e-6


def test_rho_follows_the_data_and_the_factor_that_a_saved_scenario_is_given(tmp_path):
    saved = prepare(load_scenario("paper", with_rows(tmp_path, {0: [[1, 1]]}))).portable
    larger = write_rows(tmp_path / "larger.csv", {0: [[10, 1]]})
    changed = prepare(saved.replace({"objective.path": larger, "protocol.rho_factor": 2}))
    assert changed.protocol.rho == 2 * 1.5 * 10**2 / 5
    assert not changed.notices
    assert (
        "rho_factor has no effect" in prepare(saved.replace({"protocol.rho": 2, "protocol.rho_factor": 2})).notices[0]
    )


def test_a_median_of_points_in_a_small_part_of_the_range(tmp_path):
    keys = with_rows(tmp_path, {agent: [[2 + agent / 100]] for agent in range(5)}, "median")
    assert ends(keys | {"rounds": 400})[0] == pytest.approx(np.full((5, 1), 2.02), abs=1e-6)


@pytest.mark.parametrize(("size", "rho", "notices"), [(10, 1, 0), (100, 1, 1), (100, None, 0)])
def test_features_of_very_different_sizes_get_a_notice_only_under_one_rho(tmp_path, size, rho, notices):
    keys = with_rows(tmp_path, {0: [[1, 0, 1]], 1: [[0, size, 1]]}) | {"protocol.rho": rho}
    found = prepare(load_scenario("paper", keys)).notices
    assert [f"condition number of {size}," in notice for notice in found] == [True] * notices


def rounds_to_lstsq(folder, rows, changes):
    _, result = ends(keys_for(folder, rows) | {"network.malicious": 0} | changes)
    errors = np.abs(result.recording.values[:, : len(rows)] - lstsq(rows)).max(axis=(1, 2))
    assert errors[-1] < 1e-6 and result.final["deviation"] < 1e-6
    return np.flatnonzero(errors > 1e-6)[-1]


@pytest.mark.parametrize(("kind", "loss"), [("large", 0), ("small", 0), ("correlated", 0.2)])
def test_a_condition_number_of_a_million_takes_at_most_twice_the_rounds(tmp_path, kind, loss):
    rows, changes = samples(20), {"rounds": 230, "faults.loss": loss}
    assert rounds_to_lstsq(tmp_path, unscaled(rows, kind), changes) <= 2 * rounds_to_lstsq(tmp_path, rows, changes)


def test_the_range_has_room_for_noisy_rows_whose_solution_is_small(tmp_path):
    rows = unscaled(samples(20), "small")
    features = rows[..., :-1].reshape(-1, 5)
    noise = np.random.default_rng(2).normal(size=len(features))
    rows[..., -1] = (features.sum(axis=1) + noise - features @ np.linalg.lstsq(features, noise)[0]).reshape(20, -1)
    assert rounds_to_lstsq(tmp_path, rows, {"rounds": 300}) < 300


def test_flows_that_wind_up_at_the_edge_of_a_tight_range_are_shed(tmp_path):
    rows = unscaled(samples(20, each=1))
    rows[..., -1] += rows[..., :-1].sum(axis=-1)  # The targets are large too, so even 0 is a poor first guess.
    rounds_to_lstsq(tmp_path, rows, {"rounds": 300, "faults.loss": 0.2})


def test_features_whose_sizes_differ_by_1e12_still_determine_the_unknowns(tmp_path):
    values, _ = ends(with_rows(tmp_path, {0: [[1, 0, 2]], 1: [[1, 1e12, 2 + 1e12]]}))
    assert values == pytest.approx(np.tile([2, 1], (5, 1)), abs=1e-3)


def test_on_curved_links_a_liar_adds_less_than_twice_the_budget_to_the_gradient(tmp_path):
    rows, budget = unscaled(samples(5, 3)), 2e6
    changes = {"network.malicious": 1, "protocol.detector": "none", "rounds": 200}
    gradients = []
    for limit in ({}, {"protocol.budget": budget}):
        values, _ = ends(SMALL | keys_for(tmp_path, rows) | changes | limit)
        gradients.append(sum(own[:, :-1].T @ (own @ [*x, -1]) for own, x in zip(rows, values, strict=True)))
    assert np.abs(gradients[0]).max() > 1e5 * budget and budget / 2 < np.abs(gradients[1]).max() < 2 * budget


def test_each_agent_is_given_only_its_own_rows(tmp_path):
    keys = keys_for(tmp_path, rows := unscaled(samples(4)))
    configs = agent_configs(prepare(load_scenario("paper", SMALL | keys)), lambda user: Endpoint(), field=True)
    assert not any(config.objective.curvature or config.protocol.rho for config in configs)
    assert [config.objective.rows for config in configs] == rows.tolist() + [[]] * 7


def test_compare_offers_only_protocols_that_minimize():
    assert {name.partition("+")[2] for name in default_protocols(load_scenario("bearings"))} == {"admm"}


class Broken(Cost):
    def __init__(self, rows, how):
        self.how = how

    def prox(self, point, weight):
        return {"nan": point * np.nan, "flat": point}[self.how]


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.setattr("support.Broken", Broken, raising=False)


@pytest.mark.parametrize(
    ("rows", "changes", "problem"),
    [
        ({0: [[1, 2, 3]], 1: [[2, 4, 1]], 7: [[0, 1, 1]]}, {}, "determine only 1 of the 2 unknowns"),
        ({0: [[1, 9]]}, {"values.bound": 5}, r"the solution \(9\) is outside \[-5, 5\]"),
        ({0: [[1, 1]]}, {"values.dimensions": 2}, "make for 1 unknown"),
        ({0: [[1, 1]]}, {"protocol.update": "flow"}, 'needs protocol.update = "admm"'),
        ({7: [[1, 1]]}, {}, "no row belongs to an agent that stays honest"),
        ({0: [[1]]}, {}, "at least one feature"),
        ({0: [[1, 1], [1, 2, 3]]}, {}, "line 2: 4 cells"),
        ({0: [[1, 1], [1, "?"]]}, {}, "line 2: '.' in column 3 is not a number"),
        ({0: [[1, 1]], "zed": [[1, 1]]}, {}, "no agent 'zed'"),
        ({0: [[1, 1]]}, {"objective.kind": "least_square"}, "did you mean 'least_squares'"),
        ({0: [[1]]}, {"objective.kind": "median", "objective.ridge": 1}, "ridge needs"),
        ({0: [[1]]}, {"objective.kind": "support:Broken"}, "failed with TypeError"),
        ({0: [[1]]}, {"objective.kind": "support:Broken", "objective.options.how": "nan"}, r"Broken.prox gave \[nan"),
    ],
)
def test_an_objective_that_cannot_give_a_right_value_is_refused(tmp_path, rows, changes, problem):
    with pytest.raises(InputError, match=problem):
        prepare(load_scenario("paper", with_rows(tmp_path, rows) | changes))


def test_ones_own_cost_with_many_minima_gets_a_notice(tmp_path):
    keys = with_rows(tmp_path, {0: [[1]]}, "support:Broken", options={"how": "flat"})
    assert "more than one minimum" in prepare(load_scenario("paper", keys)).notices[0]


@pytest.mark.parametrize(
    "kinds", [["changing inputs", "unequal rho", "crash with lost state"], ["dead sensor", "false sums"]]
)
def test_stress_checks_against_the_central_solution(tmp_path, kinds):
    keys, _ = regression(tmp_path, 4, unknowns=2)
    histories = Histories(prepare(load_scenario("fleet", keys | {"rounds": 40, "network.malicious": 0})))
    assert histories.play(1, kinds).problem is None
