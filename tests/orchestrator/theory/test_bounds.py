import json

import numpy as np
import pytest
from pydantic import create_model

from support import long, trustmesh
from trustmesh.consensus import Protocol
from trustmesh.orchestrator import Scenario, load_scenario, simulate
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.scenario.model import AttackSettings, Group
from trustmesh.orchestrator.theory import analyze, spectrum
from trustmesh.orchestrator.theory.coverage import find_departures
from trustmesh.orchestrator.theory.margins import INDEPENDENT_LINKS, find_margins

# Coin flips have the largest variance that scores can have, and so come closest to Hoeffding's bound.
COINS = {
    "network.legitimate": 3,
    "network.malicious": 1,
    "protocol.kappa": 1,
    "trust.honest": {"kind": "bernoulli", "p": 0.6},
    "trust.attack": {"kind": "bernoulli", "p": 0.2},
    "protocol.threshold": "linear",
}


@pytest.fixture(autouse=True)
def short_horizon(monkeypatch):
    """For speed. The tests that run the command use the full horizon."""
    monkeypatch.setattr("trustmesh.orchestrator.theory.margins._SHORTEST_HORIZON", 4000)


def experiment(changes):
    return prepare(load_scenario("paper", changes), require_connected=False)


def report(changes, round=199, delta=0.05):
    return analyze(experiment(changes), round=round, delta=delta)


def test_the_papers_own_experiment_gets_vacuous_theorems():
    found = json.loads(trustmesh("bounds", "--set=attack.schedule=fading", "--json").stdout)
    assert [assumption["holds"] for assumption in found["assumptions"]] == [True, True, False, False]
    assert "eps2 >= 24.1" in found["assumptions"][3]["reason"]
    g_legitimate, deviation = found["bounds"]["g_legitimate"], found["bounds"]["deviation"]
    assert g_legitimate["printed"] == {"value": pytest.approx(3.94e6, rel=2e-3), "vacuous": True}
    assert deviation["printed"] == {"value": pytest.approx(1.26e9, rel=2e-3), "vacuous": True}
    assert deviation["corrected"] == {"value": None, "vacuous": True}


def test_the_terminal_marks_what_is_vacuous_and_what_does_not_apply():
    printed = trustmesh("bounds", "--set=protocol.update=refund").stdout
    assert "(1.26e+09)*" in printed
    assert "protocol.update is refund" in printed
    assert "deviation in the limit" in printed and "weighted distance" in printed and "final" not in printed


def test_the_lemmas_equal_their_formulas():
    bounds, threshold = report({}, round=99).bounds, np.sqrt(1.005 * 100 * np.log(100))
    degree = np.bincount(experiment({}).network.watched.observer).max()
    assert bounds["false_exclusion"].printed.value == pytest.approx(degree * np.exp(-(threshold**2) / 200))
    assert bounds["missed_detection"].printed.value == pytest.approx(np.exp(-((40 - threshold) ** 2) / 200))
    assert bounds["missed_detection"].independent.value == pytest.approx(np.exp(-((40 - threshold) ** 2) / 100))


@pytest.mark.parametrize(
    ("changes", "failing", "reason"),
    [
        ({"network.kind": "geometric", "network.radius": 0.05}, 1, "not connected"),
        ({"trust.bias": 0.05}, 1, "trust.bias"),
        ({"trust.correlation": 0.3}, 1, "trust.correlation"),
        ({"attack.schedule": "stealth"}, 2, "do not show"),
        ({"trust.attack": {"kind": "bernoulli", "p": 0.9}}, 2, "no less than honest"),
        ({"attack.groups": [{"agents": ["3"], "compromised_at": 9}]}, 2, "change sides"),
        ({"protocol.threshold": "power", "protocol.gamma": 0.5}, 3, "threshold does not stay"),
        ({"thresholds": [{"count": 1, "threshold": "power", "gamma": 0.5}]}, 3, "threshold does not stay"),
        ({"thresholds": [{"count": 1, "threshold": "linear", "gap": 0.9}]}, 3, "expected lag"),
        ({"thresholds": [{"count": 1, "epsilon": 1}]}, 4, "one eps1 for all"),
        ({"attack.schedule": "threshold"}, 3, "expected lag"),
        ({}, 4, "only from round 120"),
    ],
)
def test_the_first_assumption_to_fail_says_why(changes, failing, reason):
    found = report(changes)
    first = next(assumption for assumption in found.assumptions if not assumption.holds)
    assert first.name == f"Assumption {failing}"
    assert reason in first.reason
    assert found.bounds["deviation"].applies == (failing > 2)


def event(action, **keys):
    return {"faults.events": [{"action": action, "round": 50, **keys}]}


DETECTION = {"false_exclusion", "missed_detection", "settles_at", "settles_late", "g_legitimate"}
FLOW = {"protocol.update": "flow"}


@pytest.mark.parametrize(
    ("changes", "left", "reason"),
    [
        (event("compromise", agents=["3"]), set(), "change sides"),
        (event("compromise", agents=["3"]) | {"network.malicious": 0}, set(), "change sides"),
        ({"attack.groups": [{"agents": ["3"], "compromised_at": 900}]}, set(), "change sides"),
        (event("kill", agents=["3"]), set(), "a kill event"),
        (event("partition", agents=["3"]), set(), "a partition event"),
        (event("faults", faults={"loss": 0.5}), set(), "a faults event"),
        (event("restart-trust"), set(), "a restart-trust event"),
        (event("leave", agents=["3"]) | FLOW, set(), "a leave event"),
        *(({f"faults.{key}": 0.1}, set(), f"faults.{key}") for key in ("loss", "score_loss", "delay", "reorder")),
        ({"network.kind": "grid", "network.radius": 2.0, "network.speed": 0.1} | FLOW, set(), "network.speed"),
        ({"protocol.detector": "fixed"}, set(), "protocol.detector is fixed"),
        ({"protocol.update": "wmsr"}, set(), "protocol.detector is none"),
        ({"protocol": {"update": "admm", "rho": 2}, "objective.kind": "median"}, DETECTION, "objective gives"),
        ({"protocol": {"update": "admm", "rho_factor": 2}}, DETECTION, "admm"),
        *(({"protocol.update": name}, DETECTION, name) for name in ("refund", "flow", "confidence")),
    ],
)
def test_a_bound_does_not_apply_outside_the_papers_model(changes, left, reason):
    found = report(changes)
    assert {name for name, bound in found.bounds.items() if bound.applies} == left
    assert reason in " ".join([*found.departures, *(assumption.reason for assumption in found.assumptions)])


def test_changing_inputs_are_a_departure():
    assert any("values.series" in departure.reason for departure in find_departures(load_scenario("roaming")))


def test_keys_within_the_model_leave_every_bound_standing():
    changes = {"seed": 7, "network.kind": "grid", "values.dimensions": 2, "timing.period": 1, "attack.target": 1.0}
    found = report(changes | {"attack.groups": [{"count": 3, "schedule": "burst"}], "faults.loss": 0})
    assert all(bound.applies for bound in found.bounds.values())


def test_attacks_on_single_neighbors_have_the_same_bounds():
    groups = {"attack.groups": [{"count": 3, "per_neighbor": True}]}
    assert report(groups | {"attack.per_neighbor": True}) == report({"attack.groups": [{"count": 3}]})


def test_a_threshold_that_every_agent_takes_counts_as_the_common_one():
    assert report({"thresholds": [{"count": 20, "epsilon": 3}]}) == report({"protocol.epsilon": 3})


@pytest.mark.parametrize("changes", [{"thresholds": [{"count": 1, "epsilon": 3}]}, {"protocol.tolerance": 0.01}])
def test_the_printed_theorems_need_the_papers_threshold_at_every_agent(changes):
    deviation = report(changes).bounds["deviation"]
    assert deviation.applies and deviation.corrected and deviation.printed is None


def test_a_key_added_later_is_outside_the_model_once_it_is_set():
    def with_new_key(model):
        return create_model("Later", __base__=model, novelty=(int, 0))

    assert not find_departures(with_new_key(Scenario)(protocol=with_new_key(Protocol)()))
    attack = AttackSettings(groups=[with_new_key(Group)(count=1, novelty=1)])
    found = find_departures(
        with_new_key(Scenario)(novelty=1, protocol=with_new_key(Protocol)(novelty=1), attack=attack)
    )
    assert [reason.split()[0] for reason, _ in found] == ["protocol.novelty", "attack.groups.novelty", "novelty"]
    assert not any(departure.spares_detection for departure in found)


def test_without_attackers_every_assumption_holds():
    assert all(assumption.holds for assumption in report({"network.malicious": 0}).assumptions)


@pytest.mark.parametrize(("schedule", "each"), [long("always", False), ("softplus", True), long("fading", False)])
def test_the_lemmas_bound_the_simulated_frequencies_in_every_round(schedule, each):
    changes = COINS | {"attack": {"schedule": schedule, "per_neighbor": each}, "rounds": 80}
    margins = find_margins(experiment(changes), 80)
    measured = simulate(load_scenario("paper", changes), runs=1000).metrics
    for metric, bound in (
        ("false_exclusion", margins.largest_degrees[0] * margins.honest[0].chances(INDEPENDENT_LINKS)[:80]),
        ("missed_detection", margins.hostile[0].chances(INDEPENDENT_LINKS)[:80]),
    ):
        assert (measured[metric] <= bound).all()
        assert (measured[metric] > bound / 20).any()  # Close enough for a wrong bound to show.


def test_the_proposition_and_theorems_bound_the_simulated_frequencies():
    changes = COINS | {"protocol.start": 240, "rounds": 300}
    result = simulate(load_scenario("paper", changes), runs=1000)
    settled = np.where(result.settled_rounds < 0, 300, result.settled_rounds)
    early, late = report(changes, round=160).bounds, report(changes, round=250, delta=0.5).bounds
    for bound, frequency in (
        (early["settles_at"], np.mean(settled == 160)),
        (early["settles_late"], np.mean(settled >= 160)),
        (late["g_legitimate"], np.mean(settled > 239)),
        (late["deviation"], np.quantile(result.final["deviation"], 0.5)),
    ):
        assert bound.applies
        assert not bound.independent.vacuous
        assert frequency <= bound.independent.value


def test_theorem_2_gives_the_rate_at_which_the_spread_shrinks():
    changes = {"protocol.epsilon": 3, "protocol.start": 600, "rounds": 800}
    found, spread = report(changes, round=799), simulate(load_scenario("paper", changes)).metrics["spread"]
    assert not found.bounds["distance"].independent.vacuous
    assert spread[799] <= found.bounds["distance"].independent.value
    assert spread[799] / spread[798] == pytest.approx(found.rho2, rel=1e-2)


@pytest.mark.parametrize("changes", [{"network.chords": 90}, {"network.kind": "grid", "protocol.kappa": 1}])
def test_rho2_and_the_perron_vector_belong_to_the_nominal_matrix(changes, monkeypatch):
    prepared, found = experiment(changes), report(changes)
    matrix = np.zeros((20, 20))
    for first, second in prepared.network.edges_among(~prepared.network.malicious):
        matrix[first, second] = matrix[second, first] = 1
    matrix /= np.maximum(matrix.sum(axis=1) + 1, prepared.protocol.kappa)[:, None]
    matrix += np.diag(1 - matrix.sum(axis=1))
    shares = np.array(list(found.perron_vector.values()))
    assert shares @ matrix == pytest.approx(shares)
    assert found.rho2 == pytest.approx(np.sort(np.abs(np.linalg.eigvals(matrix)))[-2])
    monkeypatch.setattr(spectrum, "_DENSE_LIMIT", 0)
    assert spectrum.second_eigenvalue(prepared.network, prepared.protocol.kappa) == pytest.approx(found.rho2, abs=2e-4)


def test_a_large_sparse_graph_needs_no_dense_matrix():
    found = report({"network.kind": "random", "network.legitimate": 20_000, "network.degree": 20})
    assert 0.4 < found.rho2 < 0.9
    assert len(found.perron_vector) == 20_000
