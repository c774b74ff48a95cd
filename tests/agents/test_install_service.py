"""What `trustmesh install` refuses before it touches the machine. `test_systemd.py` has it install for real."""

import os
import subprocess
import sys

import pytest

from support.fleet_folders import edit, fleet
from trustmesh.agents import InputError
from trustmesh.agents.cli import install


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
