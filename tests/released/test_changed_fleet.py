"""A fleet that a release deployed, and partly still runs, takes new robots and new settings."""

import os
import shutil
import sys
from contextlib import AsyncExitStack

import pytest

from support import settings
from support.deployed import RING, fleet, started
from support.field import near, spawn
from support.fleet_folders import config, edit
from support.live import mosquitto, until
from trustmesh.agents import Agent
from trustmesh.broker.local import free_port

pytestmark = pytest.mark.long


async def old(stack, release, *arguments):
    command = [sys.executable, "-Pm", "trustmesh.orchestrator", *map(str, arguments)]
    return await spawn(stack, *command, env=os.environ | {"PYTHONPATH": str(release)})


async def deployed_by(stack, release, changes):
    folder, options = release / "fleet", ["--field", "--tls", f"--port={free_port()}"]
    deploying = await old(stack, release, "deploy", "hardened", *settings(RING | changes), *options, "--out", folder)
    assert await deploying.wait() == 0
    return folder


@pytest.mark.parametrize("release", ["early-0.1.0", "late-0.1.0"], indirect=True)
async def test_a_new_robot_takes_no_members_own_settings_also_once_all_folders_have_gone(release):
    async with AsyncExitStack() as stack:
        folder = await deployed_by(stack, release, {"protocol.tolerance": 0.05})
    edit(folder, "0", "tolerance = 0.05", "tolerance = 0.2")
    usual = config(folder, "1").protocol
    await fleet(folder, "add", "first", "--neighbor=0", "--value=1", "--wait=0")
    assert config(folder, "first").protocol == usual
    shutil.rmtree(folder / "agents")
    await fleet(folder, "add", "second", "--neighbor=0", "--value=1", "--wait=0")
    assert config(folder, "second").protocol == usual


@pytest.mark.parametrize("release", ["late-0.1.0"], indirect=True)
async def test_a_robot_that_ignores_settings_is_named_and_follows_them_once_upgraded(release):
    mosquitto()
    async with AsyncExitStack() as stack:
        changes = {"protocol.update": "flow", "protocol.detector": "none", "timing.period": 0.02}
        folder = await deployed_by(stack, release, changes | {"network.legitimate": 3})
        on_the_robot = shutil.copytree(folder / "agents/2", release / "robot")
        stack.enter_context(started("broker", cwd=folder / "broker"))
        released = await old(stack, release, "agent", "--config", on_the_robot)
        robots = [await stack.enter_async_context(Agent(folder / "agents" / name, value=0)) for name in "01"]
        assert "took the reading 3" in await fleet(folder, "read", "2", 3)
        assert "knows no weights" in await fleet(folder, "read", "2", "none", status=1)
        await until(near(robots, 1))

        said = await fleet(folder, "set", "high=40", status=1)
        assert "Confirmed by '0', '1'." in said and "ignores settings, runs on '2'" in said
        await until(near(robots, 0))
        released.terminate()
        await released.wait()
        assert "ignores settings, runs on '2'" in await fleet(folder, "confirm")

        robots.append(await stack.enter_async_context(Agent(on_the_robot)))
        await fleet(folder, "read", "0", 30)
        await until(near(robots, 11))
