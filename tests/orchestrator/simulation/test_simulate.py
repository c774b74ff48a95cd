import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import long, read_csv, read_summary, settings, trustmesh
from support.paper_loop import check_against_paper
from trustmesh.consensus import Links
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.simulation.bulk import BulkLinks


def test_a_recorded_simulation_is_the_papers_protocol_and_repeats_from_its_folder(tmp_path):
    changes = {"rounds": 50, "attack.schedule": "fading", "values.dimensions": 3}
    trustmesh("simulate", "--runs=3", "--record", *settings(changes), "--out", tmp_path)
    check_against_paper(tmp_path)
    again = simulate(load_scenario(tmp_path), runs=3)
    assert [float(row["deviation"]) for row in read_csv(tmp_path / "runs.csv")] == again.final["deviation"].tolist()
    assert read_summary(tmp_path)["verdict"] == again.verdict


@pytest.mark.parametrize("name", ["paper", long("hardened")])
def test_a_run_does_not_depend_on_how_many_others_there_are(name):
    scenario = load_scenario(name, {"rounds": 30, "attack.schedule": "stationary", "faults.loss": 0.2})
    deviations = [simulate(scenario, runs=runs).final["deviation"] for runs in (1, 125, 130)]
    assert deviations[0][0] == deviations[1][0]
    assert deviations[1].tolist() == deviations[2][:125].tolist()
    assert len(set(deviations[2])) == 130


@given(st.lists(st.integers(0, 6), max_size=60), st.integers(1, 3), st.integers(0, 2**32))
def test_bulk_links_give_the_same_bits_as_an_agents(observers, dimensions, seed):
    observer = np.array(sorted(observers), dtype=np.intp)
    plain, bulk = Links(observer, 7), BulkLinks(observer, 7)
    values = np.random.default_rng(seed).normal(size=(len(observer), dimensions))
    for per_link in (values, values[:, 0], values > 0, values[:, 0] > 0, bulk.everything):
        np.testing.assert_array_equal(bulk.sum(per_link), plain.sum(per_link), strict=True)
    np.testing.assert_array_equal(bulk.spread(plain.sum(values)), plain.spread(plain.sum(values)))


def peak_bytes(changes, runs):
    scenario = load_scenario("paper", changes)
    simulate(scenario.replace({"rounds": 1}))  # Imports do not count.
    tracemalloc.start()
    try:
        simulate(scenario, runs=runs)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.long
def test_memory_is_level_in_runs_times_rounds():
    assert peak_bytes({"rounds": 60}, 720) < 1.1 * peak_bytes({"rounds": 30}, 240)


def test_memory_is_linear_in_links():
    def network(agents):
        sizes = {"network.legitimate": agents, "network.malicious": agents, "network.degree": 10}
        return {"network.kind": "random", "rounds": 2, "protocol.start": 1} | sizes

    assert peak_bytes(network(8000), 1) < 4.4 * peak_bytes(network(2000), 1)
