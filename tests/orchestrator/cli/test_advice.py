"""What follows the verdict `displaced`."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support import TRUSTMESH, long, read_summary, settings
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.cli.advice import Request, print_advice
from trustmesh.orchestrator.cli.shell import program
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.studies.displacement import alternatives

SMALL = {"network.legitimate": 4, "network.malicious": 3, "protocol.kappa": 1, "protocol.start": 3, "rounds": 90}


@pytest.fixture
def advice(capsys):
    def printed(changes, command="simulate", played=None):
        scenario = load_scenario("paper", changes)
        result = simulate(scenario.replace(played or {}))
        print_advice(prepare(scenario), result, Request(command, "paper", []))
        return result.verdict, " ".join(capsys.readouterr().out.split())

    return printed


def test_the_papers_experiment_is_explained_from_its_own_links(advice):
    run = simulate(load_scenario(), record=True).recording
    trusted = run.trusted[:, run.malicious[0, run.neighbor]]
    best = simulate(load_scenario("paper", {"protocol.detector": "calibrated", "protocol.update": "flow"}))
    verdict, said = advice({}, "run")
    assert verdict == "displaced"
    assert f"in round 24, {100 * trusted[24].mean():.3g}% of attacker links" in said
    assert f"excluded from round {np.flatnonzero(trusted.any(axis=1))[-1] + 1}," in said
    assert f"flow update ends {best.final['deviation'][0]:.2g} from the nominal value: agreed" in said


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"attack.schedule": "sleeper", "attack.wake": 30}, "When attacks came, in round 30, 100%"),
        ({"network.malicious": 0, "faults.loss": 0.4, "verdict.deviation": 1e-4}, "why: 40% of values were lost"),
        (
            {"network.malicious": 0, "protocol.threshold": "power", "protocol.xi": 0.05, "verdict.deviation": 1e-4},
            "of honest links were excluded",
        ),
    ],
)
def test_the_cause_is_this_runs(advice, changes, cause):
    assert cause in advice(SMALL | changes)[1]


def test_costs_are_offered_the_one_update_that_takes_them(advice):
    keys = {"protocol": {"update": "admm", "detector": "none"}, "objective.kind": "median", "rounds": 200}
    _, said = advice(SMALL | keys | {"network.legitimate": 5, "network.malicious": 6})
    assert "better: Simulated on the same draws, the calibrated detector with the admm update" in said
    assert "creeping" not in said


def test_values_that_agree_before_they_arrive_are_said_to_creep(advice):
    assert "still creeping" in advice(SMALL | {"protocol": {"update": "admm", "rho": 1e3}})[1]


def test_nothing_is_recommended_that_does_not_agree(advice):
    _, said = advice(SMALL | {"attack.schedule": "stealth"})
    assert "At the end, 100% are. others: None" in said and "try:" not in said


def test_other_verdicts_get_no_advice(advice):
    assert advice(SMALL | {"network.malicious": 0}) == ("agreed", "")
    assert advice(SMALL | {"rounds": 5}) == ("unsettled", "")


@pytest.mark.parametrize(("changes", "played"), [({"faults.delay": 0.1}, {}), ({}, {"attack.send": "low"})])
def test_a_live_run_that_the_simulator_does_not_repeat_is_not_compared(advice, changes, played):
    _, said = advice(SMALL | changes, "run", played)
    assert said.startswith("why:") and "same draws" not in said


@pytest.mark.parametrize(
    ("changes", "runs"),
    [({}, 1000), ({"rounds": 10_000}, 1), ({"values.dimensions": 200}, 1), ({"network.legitimate": 9000}, 1)],
)
def test_a_large_run_is_not_simulated_again(changes, runs):
    assert alternatives(prepare(load_scenario("paper", changes)), runs) == []


def test_the_command_is_short_only_if_the_path_leads_to_this_trustmesh(tmp_path, monkeypatch):
    for folder in ("ours", "another"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "trustmesh").touch(0o755)
    monkeypatch.setattr(sys, "argv", [ours := str(tmp_path / "ours/trustmesh")])
    for folder, expected in (("ours", "trustmesh"), ("another", ours)):
        monkeypatch.setenv("PATH", str(tmp_path / folder))
        assert program() == [expected]
    monkeypatch.setattr(sys, "argv", ["orchestrator/__main__.py"])
    assert program() == [sys.executable, "-m", "trustmesh.orchestrator"]


def in_a_bare_shell(line, folder):
    bare = os.environ | {"PATH": os.defpath, "COLUMNS": "200"}
    return subprocess.run(line, shell=True, cwd=folder, env=bare, capture_output=True, text=True, check=True)


def split_into_words(line, folder):
    return subprocess.run(shlex.split(line), cwd=folder, capture_output=True, text=True, check=True)


@pytest.mark.parametrize(
    ("typed", "command"),
    [(split_into_words, shlex.join(TRUSTMESH)), long(in_a_bare_shell, ".venv/bin/trustmesh")],
    ids=["as a module", "in a bare shell"],
)
def test_the_next_command_works_as_typed_and_gives_what_was_promised(tmp_path, typed, command):
    (tmp_path / ".venv").symlink_to(Path(sys.executable).parents[1])
    (tmp_path / "my own.toml").write_text("")
    changes = " ".join(settings(SMALL | {"protocol.update": "weighted", "attack.target": "'[3.0]'"}))
    printed = typed(f"{command} simulate 'my own.toml' {changes}", tmp_path).stdout
    typed(printed.partition("try: ")[2].strip() + " --out next", tmp_path)
    summary = read_summary(tmp_path / "next")
    assert summary["verdict"] == "agreed"
    assert summary["deviation"] == pytest.approx(float(re.search(r"ends (\S+) from", printed)[1]), rel=0.05, abs=1e-14)
