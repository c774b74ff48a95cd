"""`trustmesh stress` passes what is sound, finds what is not, and repeats."""

import pytest

from support import long, read_summary, trustmesh
from support.recordings import range_errors, ranging_calibration, write_ranges
from trustmesh.agents.protocol.sensor_scores import SensorScores
from trustmesh.broker import notary
from trustmesh.consensus import Flow
from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.pool import Pool
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.stress import history
from trustmesh.orchestrator.stress.campaign import Campaign
from trustmesh.orchestrator.stress.faults import KINDS
from trustmesh.orchestrator.stress.history import Histories

SHORT = {"rounds": 60}
REFUND = SHORT | {"protocol.update": "refund", "protocol.kappa": 3, "protocol.start": 5}
RULES = """
import numpy as np
from trustmesh.consensus import Detector, Judgment, Update

class Plain(Update):
    def step(self, exchange):
        pulls = exchange.received - self.links.spread(exchange.values)
        return exchange.values + self.weighted_sum(pulls, exchange.trusted & exchange.heard, exchange.trusted)

class Drifts(Plain):
    def step(self, exchange):
        return super().step(exchange) + 0.1

class Raises(Plain):
    def step(self, exchange):
        return super().step(exchange) + 0 // (exchange.round - 30)

class Hoards(Plain):
    def step(self, exchange):
        vars(self).setdefault("_kept", []).extend([exchange] * 3)
        return super().step(exchange)

class Lenient(Detector):
    def observe(self, scores):
        return Judgment(np.zeros(len(scores)), 1.0)
"""


@pytest.fixture(autouse=True)
def give_up_early(monkeypatch):
    monkeypatch.setattr(history, "_STUCK", 200)


def histories(changes, scenario="fleet", **keys):
    return Histories(prepare(load_scenario(scenario, changes)), **keys)


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 30))])
def test_flow_survives_all_faults(monkeypatch, seed):
    monkeypatch.undo()
    assert histories(SHORT, all_faults=True).play(seed).problem is None


@pytest.mark.parametrize("seed", [long(5101), long(6113)])
def test_flow_survives_a_weakened_link_under_heavy_loss(monkeypatch, seed):
    monkeypatch.undo()
    played = histories({}, all_faults=True).play(seed)
    assert played.problem is None and {"weakened link", "lossy links"} <= played.faults.keys()


@pytest.mark.parametrize("changes", [REFUND, SHORT | {"protocol.update": "weighted", "protocol.detector": "relative"}])
@pytest.mark.parametrize("seed", [0, *map(long, range(1, 4))])
def test_the_other_updates_survive_what_they_promise_to(changes, seed):
    assert histories(changes).play(seed).problem is None


@pytest.mark.long
@pytest.mark.parametrize("kind", [kind.name for kind in KINDS])
def test_each_kind_of_fault_changes_the_history_and_flow_survives_it(monkeypatch, kind):
    monkeypatch.undo()
    quiet = histories(SHORT | {"network.malicious": 0, "protocol.update": "admm" if "rho" in kind else "flow"})
    faulty = quiet.play(3, [kind])
    assert faulty.problem is None
    harmless = "unequal kappa", "unequal patience", "fading flows", "dishonest broker"
    assert faulty.digest != quiet.play(3, []).digest or kind in harmless


@pytest.mark.parametrize(
    "kind", ["blind spot", *map(long, ["dead sensor", "freak score", "unequal kappa", "echoing member"])]
)
def test_it_finds_what_refund_does_not_promise(kind):
    refund = histories(REFUND | {"protocol.kappa": 10, "network.malicious": 0})
    assert refund.play(1, [kind]).problem.check == "value"
    assert not next(known for known in KINDS if known.name == kind).is_promised_by(refund.experiment.protocol)


def test_it_finds_scores_that_are_translated_with_the_wrong_offset(monkeypatch):
    assert histories(REFUND).play(0, ["churned offsets"]).problem is None
    add = SensorScores._add

    def as_first_released(self, peer, ticket, score, now):
        offset = peer.alignment.offset
        if -1 <= ticket.number - (offset.rounds if offset else 0) - self._participant.round <= 4:
            add(self, peer, ticket, score, now)

    monkeypatch.setattr(SensorScores, "_add", as_first_released)
    problem = histories(REFUND).play(0, ["churned offsets"]).problem
    assert problem.check == "exclusion" and "!churner" in problem.detail


@pytest.mark.parametrize(
    ("changes", "check"),
    [
        ({"protocol.update": "stressed_rules:Plain"}, None),
        ({"protocol.update": "stressed_rules:Drifts", "network.malicious": 0}, "value"),
        ({"protocol.update": "stressed_rules:Raises"}, "crash"),
        ({"protocol.update": "stressed_rules:Hoards"}, "growth"),
        ({"protocol.detector": "stressed_rules:Lenient"}, "exclusion"),
    ],
)
def test_it_judges_a_users_own_rules(tmp_path, monkeypatch, changes, check):
    (tmp_path / "stressed_rules.py").write_text(RULES)
    monkeypatch.syspath_prepend(tmp_path)
    problem = histories(SHORT | changes).play(0, []).problem
    assert (problem and problem.check) == check


def test_it_holds_uncaught_attackers_to_the_budget(monkeypatch, tmp_path):
    (inputs := tmp_path / "inputs.csv").write_text("agent,value\n0,0\n1,0.1\n2,0.2\n3,0.3\n")
    stealthy = histories(SHORT | {"protocol.budget": 0.5, "attack.schedule": "stealth", "values.path": str(inputs)})
    assert stealthy.play(0, []).problem is None
    monkeypatch.setattr(Flow, "_limits", lambda self, offers: None)
    assert stealthy.play(0, []).problem.check == "budget"


@pytest.mark.parametrize(
    ("target", "broken", "words"),
    [
        ("signing.Signatures.is_by", lambda *_: True, "a forged message"),
        ("notary._Session", lambda number, now, real=notary._Session: real(0, now), "a message twice"),
    ],
)
def test_it_notices_a_signed_fleet_that_takes_forgeries_or_replays(monkeypatch, target, broken, words):
    monkeypatch.setattr(f"trustmesh.broker.{target}", broken)
    problem = histories(SHORT | {"network.malicious": 0}).play(0, ["dishonest broker"]).problem
    assert problem.check == "forgery" and words in problem.detail


def test_a_fleet_that_is_wrong_without_a_word_fails_at_once(monkeypatch):
    """Each agent mistakes its own input, so that even the statuses fit the wrong value."""
    monkeypatch.setattr("trustmesh.agents.protocol.inputs.plain", lambda reading: [reading[0] / 2])
    assert histories(SHORT | {"network.malicious": 0}).play(0, []).problem.check == "silence"


def test_the_digest_follows_the_seeds_and_not_the_workers(tmp_path):
    small = ["--seeds=2", "--set=rounds=20", "--set=network.malicious=0"]
    trustmesh("stress", *small, "--workers=2", "--out", tmp_path)
    summary, alone = read_summary(tmp_path), Campaign(all_faults=False)
    scenario = load_scenario("fleet", {"rounds": 20, "network.malicious": 0})
    list(alone.play(prepare(scenario), range(2), Pool()))
    assert summary == alone.summary() and (summary["seeds"], summary["failures"]) == (2, [])
    assert len({*alone.digests.values()}) == 2


@pytest.mark.long
def test_dozen_passes():
    assert "All passed" in trustmesh("stress", "dozen", "--seeds=2", "--workers=1").stdout


def test_a_failure_prints_its_seed_and_the_faults_that_it_needs_and_can_be_replayed(tmp_path):
    (tmp_path / "stressed_rules.py").write_text(RULES)
    broken = ["--set=protocol.update=stressed_rules:Raises", "--set=rounds=60"]
    printed = trustmesh("stress", *broken, "--seeds=1", "--out=out", status=1, cwd=tmp_path).stdout
    assert "seed 0 fails the crash check" in printed and "with no fault at all" in printed and "--replay 0" in printed
    [failure] = read_summary(tmp_path / "out")["failures"]
    assert failure["seed"] == 0 and "ZeroDivisionError" in failure["detail"] and failure["faults"]
    assert failure["detail"] in trustmesh("stress", *broken, "--replay=0", status=1, cwd=tmp_path).stdout


def test_a_bad_count_is_refused_before_anything_is_written(tmp_path):
    assert "--seeds" in trustmesh("stress", "--seeds=0", "--out", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.long
@pytest.mark.parametrize("ranging", [{"lie": 1}, {}], ids=["a set lie", "positions"])
def test_the_fitted_detector_survives_every_fault_on_recorded_ranges(tmp_path, ranging):
    radio = {
        "protocol.detector": "fitted",
        "protocol.calibration": ranging_calibration(),
        "trust.range": {"path": str(write_ranges(tmp_path / "ranges.csv", range_errors(1))), **ranging},
        "values.dimensions": 2,
    }
    assert [histories(SHORT | radio, all_faults=True).play(seed).problem for seed in range(3)] == [None] * 3
