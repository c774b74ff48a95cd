"""Deployments on loopback, and their parts started as a user starts them."""

import socket
import subprocess
import tomllib
from contextlib import contextmanager

import pytest

from support import TRUSTMESH, read_csv, read_summary, settings, trustmesh
from trustmesh.agents.config import ConfigFile
from trustmesh.broker.local import free_port
from trustmesh.orchestrator import load_scenario, simulate

RING = {"network.kind": "cycle", "network.legitimate": 4, "network.malicious": ["2"]}
"""0 - 1 - 2 - 3 - 0, where 2 attacks."""


def listens(port):
    with socket.socket() as caller:
        return caller.connect_ex(("127.0.0.1", port)) == 0


def deploy(folder, changes, *options):
    """Returns the broker's port."""
    trustmesh("deploy", "hardened", *settings(changes), "--out", folder, "--port", port := free_port(), *options)
    return port


def login_in(file):
    login = tomllib.loads(file.read_text(encoding="utf-8"))["broker"]
    if "ca_file" in login:
        login["ca_file"] = str(file.with_name(login["ca_file"]))
    return ConfigFile.model_validate({"broker": login}).broker


@contextmanager
def started(*arguments, **options):
    with subprocess.Popen([*TRUSTMESH, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_equals_simulation(results):
    expected, rows = simulate(load_scenario(results)), read_csv(results / "metrics.csv")
    assert read_summary(results)["verdict"] == expected.verdict == "agreed"
    for name, column in expected.metrics.items():
        assert [float(row[name]) for row in rows] == pytest.approx(column.tolist(), abs=1e-12), name
