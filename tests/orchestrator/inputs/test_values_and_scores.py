import numpy as np
import pytest

from trustmesh.common.csv_writer import write_table
from trustmesh.orchestrator import InputError, load_scenario
from trustmesh.orchestrator.inputs.scores import read_sample
from trustmesh.orchestrator.scenario.experiment import prepare


@pytest.fixture
def pair(tmp_path):
    def pair(key, text):
        (path := tmp_path / "data.csv").write_text(text)
        return prepare(load_scenario("paper", {"network.legitimate": 2, "network.malicious": 0, key: str(path)}))

    return pair


def test_values_bring_their_own_range(pair):
    experiment = pair("values.path", "Agent;Kelvin\n1;290\n0;270,5\n")
    assert experiment.given_values.tolist() == [[270.5], [290]]
    assert experiment.scenario.values.range == (270.5, 290)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n", "no value for 1"),
        ("0,1\n7,2\n", "line 2: there is no agent '7'"),
        ("0,1\n0,2\n", "line 2: '0' already"),
        ("0,1\n1,warm\n", "line 2: 'warm'"),
        ("0;1\n1;1,234\n", "line 2: .* thousands"),
    ],
)
def test_bad_values_are_named(pair, text, message):
    with pytest.raises(InputError, match=message):
        pair("values.path", text)


@pytest.mark.parametrize("text", ["0.5\n1\n", "Score\n0,5\n1\n", "rssi,score\n-60,0.5\n-50,1\n"])
def test_samples_read_alike(tmp_path, text):
    (tmp_path / "sample").write_text(text)
    assert read_sample(tmp_path / "sample") == [0.5, 1]


def test_a_trace_replays_the_links_that_it_names(pair):
    trace = pair("trust.trace", "round,observer,neighbor,score,trusted\n0,1,0,0.25,1\n1,1,0,,1\n").trace
    assert trace.covered.tolist() == [False, True]
    assert trace.at(0)[1] == 0.25
    assert np.isnan(trace.at(1)).all()


def test_names_that_look_like_formulas_are_written_as_text_and_read_back(tmp_path):
    write_table(path := tmp_path / "links.csv", ["source", "target"], [["=1+1", "@a, b"]])
    assert "'=1+1" in path.read_text()
    scenario = load_scenario("paper", {"network.path": str(path), "network.malicious": 0})
    assert prepare(scenario).network.names == ["=1+1", "@a, b"]
