"""Robots with costs, against a real broker."""

import asyncio
import sys
from contextlib import AsyncExitStack

import pytest

from support import ROOT
from support.field import all_running, genuine, save, spawn
from support.live import until
from support.objectives import lstsq, samples, unscaled
from support.virtual import CALIBRATED
from trustmesh.agents import Agent, LeastSquares

ADMM = {"protocol": CALIBRATED | {"update": "admm"}, "low": 0, "high": 100}


def on(agents, point, tolerance=1e-6):
    return lambda: all(agent.value == pytest.approx(point, abs=tolerance) for agent in agents)


async def test_two_robots_that_each_know_one_coordinate_follow_a_new_measurement(local_mesh):
    mesh, costs = local_mesh(["ab"]), {"a": LeastSquares([1, 0], 20), "b": LeastSquares([0, 2], 80)}
    agents = [Agent(mesh.config(name, [50, 50], **ADMM), sensor=genuine, cost=cost) for name, cost in costs.items()]
    async with all_running(agents):
        await until(on(agents, [20, 40]))
        agents[0].set_cost(LeastSquares([[1, 0], [1, 0]], [20, 30]))
        await until(on(agents, [25, 40]))


async def test_robots_with_unscaled_and_correlated_features_reach_lstsq(local_mesh):
    mesh, rows = local_mesh(["ab", "bc"]), unscaled(samples(3, each=2))
    agents = [
        Agent(mesh.config(name, [0] * 5, protocol=ADMM["protocol"]), sensor=genuine, cost=LeastSquares.from_rows(own))
        for name, own in zip("abc", rows, strict=True)
    ]
    async with all_running(agents):
        await until(on(agents, lstsq(rows)))


async def test_the_example_robot_finds_its_target_with_a_robot_that_sees_it_from_elsewhere(local_mesh, tmp_path):
    mesh = local_mesh(["ab"])
    config = save(mesh.config("a", [90, 90], **ADMM), tmp_path / "agent.toml")
    other = Agent(mesh.config("b", [90, 90], **ADMM), sensor=genuine, cost=LeastSquares([1, 0], 30))
    async with AsyncExitStack() as stack, other:
        script = ROOT / "examples" / "optimization" / "robot.py"
        robot = await spawn(stack, sys.executable, script, config, "20", "55", stdout=asyncio.subprocess.PIPE)
        await until(on([other], [30, 55], 1))
        while int((await robot.stdout.readline()).split()[0]) < 55:  # It has replaced its cost by then.
            pass
