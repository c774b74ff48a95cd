"""What `trustmesh install` refuses, and what it copies. `test_systemd.py` has it install for real."""

import os
import shutil
import subprocess
import sys

import pytest

from support.brokers import deployed_mosquitto
from support.field import all_running, near, rounds_pass
from support.fleet_folders import edit, fleet
from support.live import until
from trustmesh.agents import Agent, InputError
from trustmesh.agents.cli import install
from trustmesh.broker.local import free_port


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(install, "_SYSTEMD", tmp_path)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    fleet(tmp_path, "new", "a", "b", "--low=0", "--high=1")
    edit(tmp_path, "b", "high = 1", "high = -1")
    return tmp_path


@pytest.mark.parametrize(
    ("part", "message"),
    [(".", "such as agents/NAME"), ("agents/b", "below high"), ("agents/a", "needs root"), ("broker", "needs root")],
)
def test_it_names_what_is_wrong(folder, part, message):
    with pytest.raises(InputError, match=message):
        install.install_service(folder / part)


def test_it_needs_systemd(folder, monkeypatch):
    monkeypatch.setattr(install, "_SYSTEMD", folder / "absent")
    with pytest.raises(InputError, match="systemd does not run"):
        install.install_service(folder / "agents/a")


def test_the_agent_alone_has_the_command(tmp_path):
    program = "from trustmesh.agents.cli.agent_only import main; main()"
    done = subprocess.run([sys.executable, "-c", program, "install"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "trustmesh-*.service" in done.stderr


async def test_a_trials_reading_does_not_reach_the_service_whose_own_state_stays(tmp_path, monkeypatch):
    stand_ins = {"_HOMES": tmp_path / "homes", "_UNITS": tmp_path, "_SYSTEMD": tmp_path, "_WATCH_SECONDS": 0}
    for name, stand_in in (stand_ins | {"_run": lambda *_, **__: "", "_service_user": lambda: (0, 0)}).items():
        monkeypatch.setattr(install, name, stand_in)
    for name in ("geteuid", "seteuid", "setegid"):
        monkeypatch.setattr(os, name, lambda *_: 0)
    folder, home, port = tmp_path / "fleet", tmp_path / "homes/agent-a", free_port()
    folder.mkdir()
    fleet(folder, "new", "a", "b", "--low=0", "--high=60", "--set=period=0.02", f"--port={port}")

    async def agrees_with_b_on(target):
        async with all_running(robots := [Agent(home), Agent(folder / "agents/b", value=10)]):
            await until(lambda: robots[0].links == {"b": "active"})
            await rounds_pass(robots[0], 50)
            await until(near(robots, target))

    with deployed_mosquitto(folder, port):
        async with Agent(folder / "agents/a") as trial:
            trial.set_input(50)
            await rounds_pass(trial, 2)
        said = install.install_service(folder / "agents/a")
        await agrees_with_b_on(10)
        assert "without the state.json" in said

        shutil.copy(folder / "agents/a/state.json", home)  # As it advises one who wants that state.
        (folder / "agents/a/state.json").write_text("{")
        assert "state.json" not in install.install_service(folder / "agents/a")
        await agrees_with_b_on(30)
