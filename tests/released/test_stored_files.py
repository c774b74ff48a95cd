"""What each release wrote and computed still holds. It wrote all of its folder in `files/`, but for blanked passwords.

`docs/upgrading.md` says how early 0.1.0 and late 0.1.0 differ.
"""

import configparser
import json
import math
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from support import read_csv, read_summary
from support.statuses import survey_of
from trustmesh.agents import Agent, AgentConfig
from trustmesh.agents.config import ConfigFile, load_config
from trustmesh.broker.messages import Status
from trustmesh.broker.roster import Roster
from trustmesh.common.version import VERSION
from trustmesh.consensus.updates import flow
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.cli.commands import app
from trustmesh.orchestrator.deploy.folder import read_manifest
from trustmesh.orchestrator.deploy.parts import ServiceConfig
from trustmesh.orchestrator.fleet import changes
from trustmesh.orchestrator.fleet.deployed import DeployedFleet
from trustmesh.orchestrator.monitor.survey import Survey
from trustmesh.orchestrator.pool import Pool
from trustmesh.orchestrator.results.replay import read_replay
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.stress.campaign import Campaign

FILES = Path(__file__).parent / "files"
EARLY, LATE = RELEASES = FILES / "early-0.1.0", FILES / "late-0.1.0"
NUMBERS = [entry for release in RELEASES for entry in json.loads((release / "numbers.json").read_bytes())]

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def read_json(file):
    return json.loads(file.read_bytes())


def read_toml(file):
    return tomllib.loads(file.read_text(encoding="utf-8"))


def lost(stored, read, path=""):
    """The keys of what was stored that are missing or different in what was read. A later release may add keys."""
    if isinstance(stored, list) and isinstance(read, list | tuple) and len(stored) == len(read):
        stored, read = dict(enumerate(stored)), dict(enumerate(read))
    if isinstance(stored, dict) and isinstance(read, dict):
        return [place for key in stored for place in lost(stored[key], read.get(key, ...), f"{path}/{key}")]
    return [] if stored == read else [path]


def command(*arguments):
    """In this process, which spares the imports."""
    assert not app(list(map(str, arguments)), standalone_mode=False)


@pytest.mark.parametrize("released", NUMBERS, ids=lambda entry: entry["scenario"] + "-lossy" * bool(entry["changes"]))
def test_a_bundled_scenario_gives_the_same_numbers(released, monkeypatch):
    """Apart from one correction: under `flow`, a lost link or a new input no longer throws a value beyond its span."""
    if released["scenario"] == "roaming" or (released["scenario"] == "fleet" and released["changes"]):
        monkeypatch.setattr(flow, "_ROUNDING", math.inf)
    result = simulate(load_scenario(released["scenario"], released["changes"]), runs=2, record=True)
    assert result.settled_rounds.tolist() == released["settled_rounds"]
    assert result.recording.trusted.sum() == released["trusted"]
    assert result.metrics["deviation"][::40] == pytest.approx(released["deviation"], abs=1e-11)
    assert result.recording.values[-1, :3].ravel() == pytest.approx(released["last_values"], abs=1e-11)


@each_release
def test_a_result_folder_repeats_and_becomes_a_report(tmp_path, release):
    folder = release / "result"
    scenario, summary = load_scenario(folder), read_summary(folder)
    assert not lost(read_toml(folder / "scenario.toml"), scenario.model_dump())
    assert simulate(scenario).summary()["deviation"] == pytest.approx(summary["deviation"])
    assert [frame["round"] for frame in read_replay(folder)[1]] == list(range(summary["rounds"]))
    command("report", folder, "--out", tmp_path / "report.html")
    assert summary["verdict"] in (tmp_path / "report.html").read_text(encoding="utf-8")


@each_release
def test_an_interrupted_sweep_resumes(tmp_path, release):
    folder = shutil.copytree(release / "sweep", tmp_path / "sweep")
    header, first, _ = (folder / "sweep.csv").read_text().splitlines(keepends=True)
    (folder / "sweep.csv").write_text(header + first)
    command(
        "sweep", "dozen", "--set=rounds=30", "--vary=protocol.kappa=3,5", "--runs=2", "--workers=1", "--out", folder
    )
    resumed, released = (
        [float(row["deviation"]) for row in read_csv(at / "sweep.csv")] for at in (folder, release / "sweep")
    )
    assert resumed == pytest.approx(released)
    assert read_json(folder / "sweep.json")["release"] == VERSION


@each_release
def test_a_field_deployment_opens(release):
    folder = release / "field"
    assert read_manifest(folder).folders["agent-0"] == "agents/0"
    for file in [folder / "operator.toml", *folder.glob("agents/*/*.toml"), *folder.glob("broker/relay.toml")]:
        stored, read = read_toml(file), load_config(AgentConfig if file.stem == "agent" else ConfigFile, file)
        assert set(lost(stored, read.model_dump())) <= {"/state_file"}, file  # That one becomes a full path.


def test_a_testbed_deployment_opens():
    assert load_config(AgentConfig, EARLY / "testbed/agents/0/agent.toml").mode == "testbed"
    service = load_config(ServiceConfig, EARLY / "testbed/orchestrator/orchestrator.toml")
    assert load_scenario(service.scenario).network.legitimate == 2


def test_a_roster_opens_and_takes_a_change(tmp_path):
    folder = shutil.copytree(LATE / "field", tmp_path / "field")
    fleet = DeployedFleet(folder)
    assert not lost(read_toml(folder / "broker/roster.toml"), fleet.roster.model_dump())
    changes.link(fleet.roster, "1", ["new"])
    assert fleet.save()
    robots = Roster.read(folder / "broker/roster.toml").robots
    assert (robots["new"].neighbors, robots["0"].pardons, robots["2"].removed) == (["0", "1"], {"1": 3}, True)


@pytest.mark.parametrize("unit", sorted(FILES.rglob("*.service")), ids=lambda unit: unit.stem)
def test_a_unit_still_finds_its_command(unit):
    (lines := configparser.ConfigParser(interpolation=None)).read(unit)
    command(*lines["Service"]["ExecStart"].removeprefix("/usr/bin/env trustmesh ").split(), "--help")


def test_the_setup_container_of_a_compose_file_still_finds_its_program():
    program = [sys.executable, "-m", "trustmesh.orchestrator.deploy.stage", "no-such-scenario"]
    assert "not a bundled scenario" in subprocess.run(program, capture_output=True, text=True).stderr


def test_a_calibration_opens_in_a_scenario_and_in_an_agent():
    file = LATE / "calibration.toml"
    protocol = {"update": "flow", "detector": "fitted", "calibration": str(file)}
    calibration = prepare(load_scenario("fleet", {"protocol": protocol})).protocol.calibration
    assert not lost(read_toml(file), calibration.model_dump())
    assert Agent(AgentConfig(name="a", neighbors=["b"], value=[0.0], protocol=protocol)).value == [0]


def test_the_seeds_of_a_stress_summary_draw_the_same_faults_and_pass():
    campaign = Campaign(all_faults=False)
    list(campaign.play(prepare(load_scenario("fleet", {"rounds": 20})), range(2), Pool()))
    # These two follow every byte that the agents send, which a release may change.
    assert set(lost(read_summary(LATE / "stress"), campaign.summary())) <= {"/digest", "/rounds"}


def test_the_output_of_status_opens():
    stored = read_json(LATE / "status.json")
    assert not lost(stored, Survey.model_validate(stored).model_dump())


def test_the_statuses_of_that_fleet_give_the_same_survey():
    payloads = (LATE / "status-messages.jsonl").read_bytes().splitlines()
    assert not [key for it in payloads for key in lost(json.loads(it), Status.decode(it).model_dump())]
    stored = read_json(LATE / "status.json")
    for robot in stored["robots"]:
        del robot["age"], robot["round"]  # The messages are from a moment later.
    assert not lost(stored, survey_of(dict(zip("012", payloads, strict=True))).model_dump())
