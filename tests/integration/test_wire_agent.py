"""An agent that knows only docs/reference/wire-protocol.md works beside trustmesh's own."""

import ast
import asyncio
import json
import sys
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path

import numpy as np
import tomli_w

from support.field import FLOW, TOPICS, all_running, genuine, logged_in, spawn, statuses_of
from support.live import mosquitto, until
from trustmesh.agents import Agent
from trustmesh.broker.messages import Input, Scores
from trustmesh.broker.topics import sensor_user

SOURCE = Path(__file__).parents[1] / "support/wire_agent.py"
WIRE = "Zoë/1 +#"
INPUTS = {"a": [-3.0, 2.0], WIRE: [0.5, -3.5], "b/é": [3.7, 0.3], "liar": [4.0, 4.0]}
SCORES = {"a": 0.8, "b/é": 0.45, "liar": 0.25}
"""The wire agent's neighbors, which have no other link."""


def test_it_imports_only_the_standard_library_and_paho():
    nodes = list(ast.walk(ast.parse(SOURCE.read_text(encoding="utf-8"))))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += ["." if node.level else node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {module.split(".")[0] for module in modules} - sys.stdlib_module_names == {"paho"}


def save_config(mesh, path):
    config = mesh.config(WIRE, INPUTS[WIRE], protocol=FLOW)
    table = {key: getattr(config, key) for key in ("name", "neighbors", "value", "low", "high", "period")}
    table["broker"] = {key: getattr(config.broker, key) for key in ("url", "mesh", "username", "password")}
    path.write_text(tomli_w.dumps(table), encoding="utf-8")
    return path


async def test_it_bridges_two_agents_past_a_liar_a_new_input_and_a_restart(local_mesh, tmp_path):
    mosquitto()
    mesh = local_mesh([(WIRE, name) for name in SCORES])
    a, b, liar = agents = [Agent(mesh.config(name, INPUTS[name], protocol=FLOW), sensor=genuine) for name in SCORES]
    command = sys.executable, "-I", SOURCE, save_config(mesh, tmp_path / "agent.toml")
    sensor = None

    def score(name, payload):
        if sensor:
            scores = Scores(scores={name: SCORES[name]}, round=json.loads(payload)["round"])
            asyncio.get_running_loop().call_later(
                0.05, sensor.publish, TOPICS.scores(WIRE), scores
            )  # Two periods late.

    def near(value, target):
        return value is not None and np.allclose(value, target, rtol=0, atol=1e-6)

    async def agree(wire_input):
        mean = np.mean([INPUTS["a"], wire_input, INPUTS["b/é"]], axis=0)
        await until(lambda: all(near(agent.value, mean) for agent in (a, statuses[WIRE], b)))
        links = {name: link.state for name, link in statuses[WIRE].links.items()}
        assert links == {"a": "active", "b/é": "active", "liar": "excluded"}
        assert (statuses[WIRE].state, statuses[WIRE].input) == ("running", wire_input)
        assert liar.value == INPUTS["liar"]

    async with AsyncExitStack() as stack:
        statuses = await stack.enter_async_context(statuses_of(mesh, INPUTS))
        handlers = {TOPICS.value(name): partial(score, name) for name in SCORES}
        sensor = await stack.enter_async_context(logged_in(mesh, sensor_user(WIRE), handlers))
        await stack.enter_async_context(all_running(agents))
        process = await spawn(stack, *command)
        await agree(INPUTS[WIRE])

        sensor.publish(TOPICS.input(WIRE), Input(value=[-4.0, 4.0]))
        await agree([-4.0, 4.0])

        process.kill()
        await until(lambda: statuses[WIRE].state == "offline")
        await until(lambda: near(a.value, INPUTS["a"]) and near(b.value, INPUTS["b/é"]))
        await spawn(stack, *command)
        await agree(INPUTS[WIRE])

        earlier = dict(statuses)
        await until(lambda: all(statuses[name].round > earlier[name].round for name in SCORES))
        assert [statuses[name].violations for name in SCORES] == [{}, {}, {}]
        assert [statuses[name].links[WIRE].state for name in SCORES] == ["active", "active", "one_way"]
