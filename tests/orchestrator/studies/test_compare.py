import numpy as np
import pytest

from support import read_csv, trustmesh
from trustmesh.orchestrator import InputError, load_scenario, simulate
from trustmesh.orchestrator.studies.compare import default_attacks, default_protocols, pairings

PAPER = load_scenario()


@pytest.mark.fresh
def test_the_table_is_printed_and_saved_with_the_figures_of_plain_simulations(tmp_path):
    chosen = ["--protocol=paper", "--protocol=calibrated+refund", "--attack=stationary,probability=0.4"]
    printed = trustmesh("compare", *chosen, "--runs=2", "--workers=1", "--out", tmp_path).stdout
    paper, hardened = read_csv(tmp_path / "compare.csv")
    alone = simulate(PAPER.replace({"attack.schedule": "stationary", "attack.probability": 0.4}), runs=2)
    assert float(paper["deviation"]) == alone.metrics["deviation"][-1]
    assert (paper["verdict"], hardened["verdict"]) == ("displaced", "agreed")
    cell = f"{float(paper['deviation']):.2f} ✗"
    assert cell in printed
    assert f"| paper | {cell} |" in (tmp_path / "compare.md").read_text(encoding="utf-8")
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_every_default_protocol_sees_the_same_draws():
    scenario = PAPER.replace({"rounds": 30})
    paired = pairings(scenario, default_protocols(scenario), ["stationary"])
    assert len({variant.protocol.model_dump_json() for variant in paired.values()}) == 10
    first, *others = (simulate(variant, record=True).recording for variant in paired.values())
    for other in others:
        np.testing.assert_equal((other.scores, other.attacking), (first.scores, first.attacking))
        np.testing.assert_equal(other.values[0], first.values[0])


def test_a_scenarios_own_protocol_and_attack_join_the_defaults():
    scenario = PAPER.replace({"protocol.update": "refund", "attack.schedule": "burst"})
    assert (default_protocols(scenario)[-1], default_attacks(scenario)[-1]) == ("relative+refund", "burst")


def test_keys_after_a_name_may_hold_lists():
    (scenario,) = pairings(PAPER, ["paper, start=50"], ["always,target=[1.0, 2.0]"]).values()
    assert (scenario.protocol.start, scenario.attack.target) == (50, [1.0, 2.0])


@pytest.mark.parametrize(
    ("protocol", "attack", "complaint"),
    [
        ("papr", "always", "Did you mean paper"),
        ("paper,fixed", "always", "Repeat --protocol"),
        ("paper,strat=3", "always", "Did you mean protocol.start"),
        ("paper", "fadng", "did you mean 'fading'"),
    ],
)
def test_a_mistyped_name_gets_a_suggestion(protocol, attack, complaint):
    with pytest.raises(InputError, match=complaint):
        pairings(PAPER, [protocol], [attack])
