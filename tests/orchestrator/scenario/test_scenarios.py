import re
import shutil

import numpy as np
import pytest

from trustmesh.orchestrator import InputError, Scenario, load_scenario
from trustmesh.orchestrator.cli.init import init
from trustmesh.orchestrator.scenario import save_scenario
from trustmesh.orchestrator.scenario.experiment import prepare


@pytest.mark.parametrize("kind", ["paper", "cycle", "complete", "grid", "random", "geometric"])
def test_every_kind_of_graph_is_simple_and_connected(kind):
    network = prepare(load_scenario("paper", {"network.kind": kind})).network
    assert len(network.parts_among(~network.malicious)) == 1
    assert len({frozenset(edge) for edge in network.edges.tolist() if edge[0] != edge[1]}) == len(network.edges)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network.malicous": 3}, r"Did you mean network\.malicious"),
        ({"rounds": "many"}, "rounds = 'many'"),
        ({"trust.bias": 2}, "trust.bias = 2"),
        ({"format_version": 2}, "upgrade trustmesh"),
        ({"network.kind": "cycle", "network.legitimate": 6, "network.malicious": [0, 3]}, r"\[1, 2\], \[4, 5\]"),
    ],
)
def test_bad_scenarios_name_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        prepare(load_scenario("paper", changes))


def test_attacks_that_score_well_get_a_warning():
    scenario = load_scenario("paper", {"trust.attack.low": 0.5, "trust.attack.high": 1})
    assert "cannot be told apart" in prepare(scenario).notices[0]


def test_a_saved_scenario_outlives_the_files_that_it_read(tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "links.csv").write_text("source,target\na,b\nb,c\n")
    (own / "values.csv").write_text("a,270\nb,280\nc,290\n")
    (own / "scenario.toml").write_text('network.path = "links.csv"\nvalues.path = "values.csv"\n')
    first = prepare(load_scenario(own))
    saved = save_scenario(first.portable, tmp_path)
    shutil.rmtree(own)
    second = prepare(load_scenario(saved))
    assert np.array_equal(first.network.edges, second.network.edges)
    assert np.array_equal(first.initial_values(range(1)), second.initial_values(range(1)))


def test_init_shows_the_true_defaults_and_does_not_overwrite(tmp_path):
    init(path := tmp_path / "scenario.toml")
    with pytest.raises(InputError, match="already exists"):
        init(path)
    path.write_text(re.sub(r"(?m)^# (\w+ = (?!\.\.\.))", r"\1", path.read_text()))
    assert load_scenario(path).model_dump() == Scenario().model_dump()


def test_a_distributions_keys_may_come_before_its_kind():
    assert load_scenario("paper", {"trust.honest.p": 0.9, "trust.honest.kind": "bernoulli"}).trust.honest.mean == 0.9
