"""Budgets in scenarios."""

import networkx as nx
import numpy as np
import pytest

from support import trustmesh
from trustmesh.agents import InputError
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.scenario import prepare

AUTO = {"protocol.budget": "auto", "network.malicious": 0}


def rounds_to_exact(changes):
    scenario = load_scenario(
        "fleet", {"network.kind": "paper", "network.legitimate": 20, "network.malicious": 0} | changes
    )
    result = simulate(scenario.replace({"protocol.detector": "none"}), runs=5)
    assert result.final["deviation"].max() < 1e-6
    return int(np.argmax(result.metrics["deviation"] < 1e-6))


@pytest.mark.parametrize("update", ["flow", "admm"])
def test_a_budget_of_8_costs_the_papers_honest_agents_no_round(update):
    assert rounds_to_exact({"protocol.update": update, "protocol.budget": 8}) <= rounds_to_exact(
        {"protocol.update": update}
    )


@pytest.mark.parametrize("update", ["flow", "admm"])
def test_one_attacker_that_is_never_caught_leaves_them_within_08(update):
    scenario = load_scenario(
        "stealth", {"network.malicious": 1, "protocol.update": update, "protocol.detector": "calibrated"}
    )
    assert 0.2 < simulate(scenario, runs=5).final["deviation"].max() < 0.8
    assert simulate(scenario.replace({"protocol.budget": None})).final["deviation"].min() > 3


@pytest.mark.parametrize(("kind", "size", "budget"), [("complete", 10, 7.2), ("cycle", 12, 16), ("cycle", 50, 54)])
def test_auto_follows_the_graph_and_the_spread(kind, size, budget):
    changes = AUTO | {"network.kind": kind, "network.legitimate": size}
    assert prepare(load_scenario("stealth", changes)).budget == budget
    assert prepare(load_scenario("stealth", changes | {"values.spread": 0.8})).budget == pytest.approx(budget / 10)


@pytest.mark.parametrize("update", ["flow", "admm"])
def test_auto_is_enough_for_the_worst_inputs_on_a_barbell_and_a_third_of_it_is_not(tmp_path, update):
    nx.write_edgelist(nx.barbell_graph(4, 0), tmp_path / "links.txt", data=False)
    (tmp_path / "inputs.csv").write_text("agent,value\n" + "".join(f"{at},{4 if at < 4 else -4}\n" for at in range(8)))
    files = {"network.path": str(tmp_path / "links.txt"), "values.path": str(tmp_path / "inputs.csv")}
    scenario = load_scenario("stealth", AUTO | files | {"protocol.update": update, "rounds": 400})
    assert simulate(scenario).final["deviation"].max() < 1e-6
    assert simulate(scenario.replace({"protocol.budget": prepare(scenario).budget / 3})).verdict == "unsettled"


def test_auto_takes_the_worst_graph_for_agents_that_move_and_is_refused_for_costs():
    assert prepare(load_scenario("roaming", {"protocol.budget": "auto", "values.spread": 2.0})).budget == 10 / 4 * 2
    with pytest.raises(InputError, match="gradient"):
        prepare(load_scenario("bearings", {"protocol.budget": "auto"}))


def test_an_update_that_keeps_no_budget_says_so():
    experiment = prepare(load_scenario("paper", {"protocol.budget": 8}))
    assert experiment.budget is None and any("budget has no effect" in notice for notice in experiment.notices)


def test_the_guarantee_is_printed_and_compare_has_the_budget_beside_wmsr(tmp_path):
    done = trustmesh("compare", "stealth", "--runs=2", "--attack=stealth", "--out", tmp_path, "--overwrite")
    assert "moves the mean of the 20 honest ones by less than 0.8" in " ".join(done.stderr.split())
    rows = [line.split(" | ") for line in (tmp_path / "compare.md").read_text().splitlines()[4:7]]
    assert [row[0] for row in rows] == ["| none", "| wmsr", "| budget"]
    assert float(rows[2][1].split()[0]) < 1.6 < float(rows[0][1].split()[0])
    assert "✗" in rows[0][1] and "✓" in rows[2][1]
