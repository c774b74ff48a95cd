"""The checks of `trustmesh stress` are as strict as documented."""

import pytest

from trustmesh.consensus.settings import ValueRange
from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.stress import history

RULES = """
from trustmesh.consensus import Update

class Jumps(Update):
    def step(self, exchange):
        return 0 * exchange.values + self.protocol.options["to"]
"""


@pytest.fixture
def failed_check(tmp_path, monkeypatch):
    """For a fleet whose agents all jump to one value. Any between their inputs of -1 and 1 is right."""
    (tmp_path / "checked_rules.py").write_text(RULES)
    (tmp_path / "values.csv").write_text("agent,value\n0,-1\n1,0\n2,1\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(history, "_STUCK", 40)

    def play(value):
        changes = {"rounds": 10, "network.legitimate": 3, "network.malicious": 0}
        changes |= {"values.path": str(tmp_path / "values.csv")}
        changes |= {"protocol.update": "checked_rules:Jumps", "protocol.options": {"to": value}}
        problem = history.Histories(prepare(load_scenario("fleet", changes))).play(0, []).problem
        return problem and problem.check

    return play


@pytest.mark.parametrize(("error", "check"), [(0.9e-6, None), (1.1e-6, "value")])
def test_a_value_may_be_a_millionth_off_in_a_range_of_8(failed_check, error, check):
    assert failed_check(1 + error) == check


@pytest.mark.parametrize(("value", "check"), [(4, "value"), (4.001, "range"), (-4.001, "range")])
def test_it_notices_an_agent_that_fails_to_keep_its_value_in_range(failed_check, monkeypatch, value, check):
    monkeypatch.setattr(ValueRange, "clip", lambda self, values: values)
    assert failed_check(value) == check
