import pytest

from support import ROOT, read_csv, read_summary, trustmesh
from trustmesh.consensus import Detector, Update
from trustmesh.orchestrator import InputError, load_scenario, simulate

BROKEN = """
from trustmesh.consensus import Detector, Update

class Unfinished(Detector): ...

class Flat(Update):
    def step(self, exchange):
        return exchange.values[:, 0]

class Undefined(Update):
    def step(self, exchange):
        return exchange.values * float("nan")
"""


@pytest.fixture
def broken(tmp_path, monkeypatch):
    (tmp_path / "broken_rules.py").write_text(BROKEN)
    (tmp_path / "crashing_rules.py").write_text("1 / 0")
    monkeypatch.syspath_prepend(tmp_path)


def test_the_example_runs_its_own_three_rules_to_agreement(tmp_path):
    trustmesh("simulate", ROOT / "examples/plugin", "--check", "--out", tmp_path, cwd=tmp_path)
    assert [float(row["attack_rate"]) for row in read_csv(tmp_path / "metrics.csv")] == [0, 1] * 100
    assert read_summary(tmp_path)["missed_detection"] == 0


def test_the_manual_quotes_the_example_as_it_is():
    paths = "examples/plugin/my_rules.py", "docs/reference/plug-ins.md", "docs/research/own-rules.md"
    source, reference, guide = ((ROOT / path).read_text("utf-8") for path in paths)
    rules = [rule.strip() for rule in source.split("\n\n\n")[1:]]
    for rule in rules:
        assert rule in reference
    assert rules[0] in guide


@pytest.mark.usefixtures("broken")
@pytest.mark.parametrize(
    ("key", "name", "message"),
    [
        ("protocol.detector", "calibratd", "did you mean 'calibrated'"),
        ("protocol.update", "no_such_module:Rule", "No module named 'no_such_module'"),
        ("attack.schedule", "broken_rules:Absent", "no attribute 'Absent'"),
        ("attack.schedule", "crashing_rules:Rule", "ZeroDivisionError"),
        ("protocol.detector", "broken_rules:Flat", f"subclass of trustmesh.consensus.{Detector.__name__}"),
        ("protocol.update", "math:pi", f"subclass of trustmesh.consensus.{Update.__name__}"),
        ("protocol.detector", "broken_rules:Unfinished", "must define the method observe"),
    ],
)
def test_a_rule_that_cannot_be_used_is_refused_by_key_and_cause(key, name, message):
    with pytest.raises(InputError) as refusal:
        load_scenario("paper", {key: name})
    assert all(part in str(refusal.value) for part in (key, name, message))


@pytest.mark.usefixtures("broken")
@pytest.mark.parametrize(
    ("name", "error", "message"),
    [("Flat", ValueError, r"Flat gave .* shape \(20,\).* shape \(20, 1\)"), ("Undefined", InputError, "gave NaN")],
)
def test_a_nonsensical_update_stops_the_run(name, error, message):
    with pytest.raises(error, match=message):
        simulate(load_scenario("paper", {"protocol.update": f"broken_rules:{name}"}))
