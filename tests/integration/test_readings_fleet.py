"""Weighted, missing and named readings, between real agents on Mosquitto."""

import asyncio
import math
import re
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from support.field import all_running, save, spawn, statuses_of
from support.live import mosquitto, until
from trustmesh.agents import Agent, RemoteAgent

KEYS = {"protocol": {"update": "flow", "detector": "none", "budget": 100}, "period": 0.01}
LINKS = ["ab", "bc", "cd", "da", "ac"]


@pytest.fixture
def mesh(local_mesh):
    mosquitto()
    return local_mesh(LINKS)


async def agree_on(agents, name, target, turn=math.inf):
    def is_there(value):
        return value is not None and abs(math.remainder(value - target, turn)) < 1e-6

    await until(lambda: all(is_there(agent.values.get(name)) for agent in agents))


async def test_a_weighted_mean_and_readings_that_are_withdrawn_refused_or_too_old(mesh):
    own = {"a": {"weight": 0.5}, "b": {"input_errors": "withdraw"}, "c": {}, "d": {"input_max_age": 1}}
    a, b, c, d = agents = [Agent(mesh.config(name, low=-40, high=60, **KEYS, **own[name])) for name in own]
    async with all_running(agents), statuses_of(mesh, "d") as statuses, RemoteAgent(mesh.sensor_login("b")) as remote:
        assert a.values == {"value": None}
        a.set_input(10), c.set_input(40)
        await remote.set_input(20, weight=0.25)
        await agree_on(agents, "value", (5 + 5 + 40) / 1.75)

        c.set_input(None)
        await agree_on(agents, "value", (5 + 5) / 0.75)

        d.set_input(60)
        await until(lambda: (statuses["d"].readings or {}).get("value") and statuses["d"].readings["value"].age)
        await until(lambda: statuses["d"].readings["value"].age > 1 and statuses["d"].readings["value"].value is None)
        await agree_on(agents, "value", (5 + 5) / 0.75)

        await remote.set_input(math.nan)
        await agree_on([*agents, remote], "value", 10)
        assert "had to ignore its latest input" in b.trouble


async def test_a_heading_and_a_temperature_together(mesh):
    quantities = {"heat": {"low": -40, "high": 60}, "heading": {"kind": "angle", "unit": "degrees"}}
    headings = dict(zip("abcd", (350, 10, 355, 5), strict=True))
    agents = [
        Agent(mesh.config(name, quantities=quantities, **KEYS), value={"heading": headings[name]}) for name in headings
    ]
    async with all_running(agents), RemoteAgent(mesh.sensor_login("a")) as remote:
        await agree_on([*agents, remote], "heading", 0, turn=360)
        assert remote.values["heat"] is None
        await remote.set_input({"heat": 20})
        agents[1].set_input({"heat": 23})
        await agree_on([*agents, remote], "heat", 21.5)
        round = await anext(aiter(agents[3]))
        assert round.values == {"heading": agents[3].values["heading"], "heat": pytest.approx(21.5, abs=1e-5)}
        assert abs(math.remainder(round.values["heading"], 360)) < 1e-6 and round.trouble is None


@pytest.mark.long
async def test_the_flock_gathers_on_one_course(mesh, tmp_path):
    plane = {"low": -1000, "high": 1000}
    quantities = {"heading": {"kind": "angle", "unit": "degrees"}, "speed": {"low": 0, "high": 2}}
    keys = KEYS | {"quantities": quantities | {"east": plane, "north": plane}}
    files = [save(mesh.config(name, **keys), tmp_path / f"{name}.toml") for name in "abcd"]
    async with AsyncExitStack() as stack, asyncio.timeout(90):
        example = Path(__file__).parents[2] / "examples/flock.py"
        flock = await spawn(stack, sys.executable, example, *files, stdout=asyncio.subprocess.PIPE)
        courses, distances = {}, {}
        async for line in flock.stdout:
            name, courses[name], distance = re.fullmatch(
                r"(\w): (.*), (\S+) m from the center\n", line.decode()
            ).groups()
            distances[name] = float(distance)
            if len(courses) == 4 and len(set(courses.values())) == 1 and max(distances.values()) < 3:
                return
        raise AssertionError("the flock has ended")
