"""The commands that write and change a deployment's folder, run in this process."""

from typer.testing import CliRunner

from support import settings
from support.deployed import RING
from trustmesh.agents import AgentConfig
from trustmesh.agents.config import load_config
from trustmesh.broker.roster import Roster
from trustmesh.orchestrator.cli import app


def run(*arguments, status=0):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


def deploy(folder, *options, **changes):
    run("deploy", "fleet", *settings(RING | changes), "--out", folder, *options)
    return folder


def fleet(folder, *arguments):
    return run("fleet", *arguments, "--dir", folder)


def roster(folder):
    return Roster.read(folder / "broker/roster.toml")


def config(folder, name):
    return load_config(AgentConfig, folder / "agents" / name / "agent.toml")


def edit(folder, name, old, new):
    file = folder / "agents" / name / "agent.toml"
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))
