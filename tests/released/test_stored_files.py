"""What release 0.1.0 wrote and computed still holds. It wrote all of `files/`, where passwords are blanked."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import read_csv, read_summary, trustmesh
from trustmesh.agents import AgentConfig
from trustmesh.agents.config import ConfigFile, load_config
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.deploy.folder import read_manifest
from trustmesh.orchestrator.deploy.parts import ServiceConfig

FILES = Path(__file__).parent / "files"
NUMBERS = json.loads((FILES / "numbers.json").read_text())


@pytest.mark.parametrize("released", NUMBERS, ids=lambda entry: entry["scenario"] + "-lossy" * bool(entry["changes"]))
def test_a_bundled_scenario_gives_the_same_numbers(released):
    result = simulate(load_scenario(released["scenario"], released["changes"]), runs=2, record=True)
    assert result.settled_rounds.tolist() == released["settled_rounds"]
    assert result.recording.trusted.sum() == released["trusted"]
    assert result.metrics["deviation"][::40] == pytest.approx(released["deviation"], abs=1e-11)
    assert result.recording.values[-1, :3].ravel() == pytest.approx(released["last_values"], abs=1e-11)


def test_a_result_folder_repeats_and_becomes_a_report(tmp_path):
    assert simulate(load_scenario(FILES / "result")).summary()["deviation"] == pytest.approx(
        read_summary(FILES / "result")["deviation"]
    )
    trustmesh("report", FILES / "result", "--out", tmp_path / "report.html")
    assert read_summary(FILES / "result")["verdict"] in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_interrupted_sweep_resumes(tmp_path):
    folder = shutil.copytree(FILES / "sweep", tmp_path / "sweep")
    header, first, _ = (folder / "sweep.csv").read_text().splitlines(keepends=True)
    (folder / "sweep.csv").write_text(header + first)
    trustmesh("sweep", "dozen", "--set=rounds=30", "--vary=protocol.kappa=3,5", "--runs=2", "--out", folder)
    resumed, released = (
        [float(row["deviation"]) for row in read_csv(at / "sweep.csv")] for at in (folder, FILES / "sweep")
    )
    assert resumed == pytest.approx(released)


def test_a_deployment_opens():
    assert read_manifest(FILES / "field").folders["agent-0"] == "agents/0"
    for mode in ("field", "testbed"):
        assert load_config(AgentConfig, FILES / mode / "agents/0/agent.toml").mode == mode
    assert load_config(ConfigFile, FILES / "field/agents/0/sensor.toml").broker.username == "sensor-0"
    assert load_config(ConfigFile, FILES / "field/operator.toml").broker.username == "operator"
    service = load_config(ServiceConfig, FILES / "testbed/orchestrator/orchestrator.toml")
    assert load_scenario(service.scenario).network.legitimate == 2


def test_the_setup_container_of_a_compose_file_still_finds_its_program():
    command = [sys.executable, "-m", "trustmesh.orchestrator.deploy.stage", "no-such-scenario"]
    assert "not a bundled scenario" in subprocess.run(command, capture_output=True, text=True).stderr
