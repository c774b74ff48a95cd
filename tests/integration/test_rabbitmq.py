"""A real RabbitMQ with access rules. It takes half a minute to start, so one serves all these tests."""

import asyncio
import json
import sys
from contextlib import AsyncExitStack

import pytest

from support import ROOT, settings, trustmesh
from support.brokers import accounts_of, early_rights
from support.field import all_running, genuine, near, rounds_pass, spawn
from support.live import until
from support.rabbitmq import rabbitmq
from trustmesh.agents import Agent, RemoteAgent
from trustmesh.broker.errors import Refused
from trustmesh.broker.local import free_port

pytestmark = pytest.mark.long

FLEETS = {
    "today": (["rover.1", "rover.2", "base"], {"broker.escape_dots": "true"}),
    "early": (["x", "y", "z"], {}),
    "dotted": (["r.1", "r.2", "r.3"], {}),
}


@pytest.fixture(scope="module")
def fleets(tmp_path_factory):
    """The folder of a deployment for each fleet. Each is a line of three robots, in a mesh of its own."""
    top, port, accounts = tmp_path_factory.mktemp("rabbitmq"), free_port(), {}
    for mesh, ((first, middle, last), keys) in FLEETS.items():
        (links := top / "links.csv").write_text(f"source,target\n{first},{middle}\n{middle},{last}\n")
        changes = {"network.path": links, "network.malicious": 0, "timing.period": 0.05, "broker.mesh": mesh} | keys
        trustmesh("deploy", "fleet", *settings(changes), "--field", "--out", top / mesh, "--port", port)
        own = accounts_of(top / mesh)
        accounts = (early_rights(own) if mesh == "early" else own) | accounts  # The first fleet's operator stays.
    with rabbitmq(top, port, accounts):
        yield top


def robots_of(fleets, mesh):
    """The first is scored over MQTT."""
    starts = zip(FLEETS[mesh][0], (-3, 1, 3.5), (None, genuine, genuine), strict=True)
    return [Agent(fleets / mesh / "agents" / name, value=value, sensor=sensor) for name, value, sensor in starts]


async def status(folder):
    return json.loads((await asyncio.to_thread(trustmesh, "status", "--json", "--config", folder)).stdout)


async def test_a_fleet_agrees_follows_a_reading_and_is_listed_when_it_has_stopped(fleets, caplog):
    folder, robots = fleets / "today", robots_of(fleets, "today")
    async with asyncio.timeout(240), all_running(robots), AsyncExitStack() as stack:
        await spawn(stack, sys.executable, ROOT / "examples/sensor.py", folder / "agents/rover.1")
        await until(near(robots, 0.5))
        async with RemoteAgent(folder / "agents/rover.1") as program:
            await program.set_input(0)
            await until(near([*robots, program], 1.5))
        assert (await status(folder))["verdict"] == "agreed"
    assert "broker" not in caplog.text
    listed = (await status(folder))["robots"]
    assert {robot["name"]: robot["state"] for robot in listed} == dict.fromkeys(FLEETS["today"][0], "offline")


async def test_a_fleet_stays_connected_under_the_rules_of_early_0_1_0(fleets, caplog):
    robots = robots_of(fleets, "early")
    async with asyncio.timeout(240), all_running(robots), AsyncExitStack() as stack:
        await spawn(stack, sys.executable, ROOT / "examples/sensor.py", fleets / "early/agents/x")
        await until(near(robots, 0.5))
        await rounds_pass(robots[0], 120)
    assert "lost the broker" not in caplog.text
    assert "nothing will arrive on trustmesh/early/input/x" in caplog.text


async def test_a_dot_in_a_name_is_named_as_the_cause(fleets):
    with pytest.raises(Refused, match=r"r\.1.*RabbitMQ.*escape_dots = true"):
        await robots_of(fleets, "dotted")[0].start()
