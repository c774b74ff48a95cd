"""An agent of release 0.1.0, taken from the repository's history, works between two of today's."""

import asyncio
import os
import subprocess
import sys
from contextlib import AsyncExitStack

import pytest

from support import ROOT
from support.field import genuine, near, save, spawn
from support.live import until
from support.virtual import CALIBRATED
from trustmesh.agents import Agent

RELEASE = "85202cb"
REFUND = CALIBRATED | {"update": "refund", "start": 5, "kappa": 3}


@pytest.fixture
def release(tmp_path):
    """A folder from which it can be imported."""
    command = ["git", "archive", "--prefix=trustmesh/", RELEASE, "agents", "broker", "consensus", "examples"]
    if not (ROOT / ".git").exists() or (archive := subprocess.run(command, cwd=ROOT, capture_output=True)).returncode:
        pytest.skip("needs the repository's history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)
    (tmp_path / "trustmesh/__init__.py").touch()
    return tmp_path


async def test_they_agree_on_the_exact_value_whichever_end_chooses_the_offset(local_mesh, release):
    mesh = local_mesh(["ab", "bc"])
    new = [Agent(mesh.config(*start, protocol=REFUND), sensor=genuine) for start in [("a", -3), ("c", 3.5)]]
    config = save(mesh.config("b", 0, protocol=REFUND), release / "b.toml")
    config.write_text(config.read_text().replace('sensor_errors = "stop"', ""))
    environment = os.environ | {"PYTHONPATH": str(release)}
    async with AsyncExitStack() as stack:
        for agent in new:
            await stack.enter_async_context(agent)
        check = await spawn(stack, sys.executable, "-Pc", "import trustmesh.agents.node", env=environment)
        assert await check.wait() == 0
        robot = [sys.executable, "-P", release / "trustmesh/examples/robot.py", config, "1"]
        await spawn(stack, *robot, env=environment, stdout=asyncio.subprocess.DEVNULL)
        await until(near(new, 0.5))
