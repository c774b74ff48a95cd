"""Field mode and the `Agent` API, against a real broker and with no orchestrator."""

import asyncio
import os
import random
import re
import subprocess
import sys
from contextlib import AsyncExitStack, ExitStack, aclosing
from functools import partial

import pytest

from support import ROOT
from support.field import genuine, near, save
from support.live import mosquitto, until
from trustmesh.agents import Agent, AgentConfig
from trustmesh.broker import BrokerError, Endpoint
from trustmesh.broker.client import Client
from trustmesh.broker.messages import Control, Injection, Scores, Value
from trustmesh.broker.topics import Topics

HARDENED = {
    "update": "refund",
    "detector": "calibrated",
    "honest": {"kind": "uniform", "low": 0.4, "high": 1.0},
    "start": 5,
    "kappa": 3,
}
ODD = "Zoë/+#"


@pytest.mark.parametrize("update", ["refund", "weighted"])
async def test_agents_start_in_any_order(local_mesh, update):
    mesh, agents = local_mesh([("a", "b"), ("b", ODD)]), []
    async with AsyncExitStack() as stack:
        for name, value in [(ODD, 3.0), ("a", -3.0), ("b", 1.5)]:
            config = mesh.config(name, value, protocol=HARDENED | {"update": update})
            agents.append(await stack.enter_async_context(Agent(config, sensor=genuine)))
            async for round in agents[-1]:
                if round.number >= 20:
                    break
        await until(lambda: near(agents, 0.5 if update == "refund" else agents[0].value[0])())
        assert agents[2].trusted == {"a", ODD}
        assert abs(agents[0].value[0] - 0.5) < 1


async def test_an_async_sensor_keeps_a_lying_majority_out(local_mesh):
    liars, dice = ["x", "y", "z"], random.Random(1)
    mesh = local_mesh([("a", "b"), *((honest, liar) for honest in "ab" for liar in liars)])

    async def sensor(neighbor, value):
        return dice.uniform(0, 0.6) if neighbor in liars else dice.uniform(0.4, 1)

    honest = [
        Agent(mesh.config(name, 0, protocol=HARDENED), value=value, sensor=sensor)
        for name, value in zip("ab", (-2, 1), strict=True)
    ]
    async with AsyncExitStack() as stack:
        for agent in [*(Agent(mesh.config(liar, 4, protocol=HARDENED)) for liar in liars), *honest]:
            await stack.enter_async_context(agent)
        await until(near(honest, -0.5))
        assert honest[0].trusted == {"b"}


async def test_a_client_written_from_the_protocol_page_supplies_the_scores(local_mesh):
    mosquitto()  # The example leaves it to the broker's ACL to pass on only neighbors.
    script = ROOT / "examples/sensor.py"
    assert not re.search("(from|import) trustmesh", script.read_text())
    mesh = local_mesh([("a", ODD), ("a", "liar"), (ODD, "liar")])
    agents = [Agent(mesh.config(*start, protocol=HARDENED)) for start in [("a", -1), (ODD, 2), ("liar", 4)]]
    async with AsyncExitStack() as stack:
        for agent in agents:
            await stack.enter_async_context(agent)
        async for round in agents[0]:
            if round.number > 10 and round.trouble and "no scores" in round.trouble:
                break
        assert agents[0].value == [-1]
        for name in ("a", ODD):
            login = mesh.sensor_login(name)
            command = [sys.executable, script, login.host, str(login.port), login.mesh, name, "liar"]
            sensor = await asyncio.create_subprocess_exec(
                *command, env=os.environ | {"SENSOR_PASSWORD": login.password}
            )
            stack.push_async_callback(sensor.wait)
            stack.callback(sensor.kill)
        await until(near(agents[:2], 0.5))


async def test_a_good_reading_does_not_cover_for_a_bad_one_of_the_same_round(local_mesh):
    mesh, topics = local_mesh([("a", "b"), ("a", "liar")]), Topics("test")

    def read(name, readings, payload):
        for reading in readings:
            sensor.publish(topics.scores("a"), Scores(round=Value.decode(payload).round, scores={name: reading}))

    handlers = {topics.value("b"): partial(read, "b", [0.8]), topics.value("liar"): partial(read, "liar", [0.1, 0.8])}
    sensor = Client(mesh.sensor_login("a"), "sensor-a", handlers)
    await sensor.connect()
    a, b, liar = (Agent(mesh.config(name, 0, protocol=HARDENED)) for name in ("a", "b", "liar"))
    async with a, b, liar, aclosing(aiter(a)) as rounds:
        trusted = [(await anext(rounds)).trusted for _ in range(60)]
    await sensor.close()
    assert trusted[-20:] == [{"b"}] * 20


def test_a_config_whose_messages_could_outgrow_the_limit_is_refused():
    with pytest.raises(ValueError, match="10 neighbors and 256 dimensions"):
        AgentConfig.model_validate(
            {"name": "a", "neighbors": list("0123456789"), "value": [0.0] * 256, "protocol": HARDENED}
        )


def test_the_robot_example_agrees_and_resumes_after_sigkill(local_mesh, tmp_path):
    mesh = local_mesh([("a", "b")])

    def start(name, value):
        config = save(mesh.config(name, 0, protocol=HARDENED, state_file=f"{name}.json"), tmp_path / f"{name}.toml")
        command = [sys.executable, ROOT / "examples/robot.py", config, str(value)]
        robot = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(robot.kill)
        return robot

    def first_round_near(robot, target):
        for line in robot.stdout:
            round, value, _ = line.split(maxsplit=2)
            assert int(round) < 2000
            if abs(float(value) - target) < 1e-9:
                return int(round)
        raise AssertionError("the robot ended")

    with ExitStack() as stack:
        first, _ = start("a", 3), start("b", -1)
        agreed_in = first_round_near(first, 1)
        first.kill()
        assert first_round_near(start("a", -4), 1) > agreed_in  # The saved state outranks the new value.


async def test_agents_wait_for_their_broker_and_outlast_it(local_mesh):
    mesh = local_mesh([("a", "b")])
    agents = [Agent(mesh.config(*start, protocol=HARDENED), sensor=genuine) for start in [("a", 0), ("b", 2)]]
    mesh.stop_broker()
    starting = asyncio.gather(*(agent.start() for agent in agents))
    await asyncio.to_thread(mesh.start_broker)
    await starting
    await until(lambda: agents[0].trusted)
    mesh.stop_broker()
    await until(lambda: not agents[0].connected)
    await asyncio.to_thread(mesh.start_broker)
    await until(near(agents, 1))
    for agent in agents:
        await agent.stop()
        assert not agent.connected


@pytest.mark.parametrize("allowed", [False, True])
async def test_injected_behavior_needs_permission_and_outlives_its_sender(local_mesh, open_broker, caplog, allowed):
    endpoint, mesh = Endpoint(url=open_broker), local_mesh([("a", "b")])
    orchestrator = Client(endpoint, "orchestrator", {})
    async with Agent(mesh.config("a", 1, broker=endpoint, allow_injection=allowed)) as agent:
        await orchestrator.connect()
        orchestrator.publish(Topics(endpoint.mesh).control("a"), Control(injection=Injection(attack={"target": -3})))
        await orchestrator.close()
        await until(lambda: agent.value == [-3] or "allow_injection is not set" in caplog.text)
        assert (await anext(aiter(agent))).value == ([-3] if allowed else [1])


async def test_a_sensor_that_goes_wrong_stops_the_agent_with_the_cause(local_mesh):
    mesh = local_mesh([("a", "b")])
    with pytest.raises(ValueError, match="scored 'b' as 7"):
        async with Agent(mesh.config("b", 0)), Agent(mesh.config("a", 0), sensor=lambda *_: 7) as agent:
            async for round in agent:
                assert round.number < 1000


async def test_a_wrong_password_is_refused_at_once(local_mesh):
    mosquitto()
    config = (mesh := local_mesh([("a", "b")])).config("a", 0)
    with pytest.raises(BrokerError, match="refused the password of user 'agent-a'"):
        await Agent(mesh.config("a", 0, broker=config.broker.model_copy(update={"password": "wrong"}))).start()


def test_the_manuals_own_test_passes(tmp_path):
    snippet = re.findall("```python\n(.*?)```", (ROOT / "docs/fleet/program.md").read_text(), re.DOTALL)[-1]
    (tmp_path / "test_robots.py").write_text(snippet)
    assert "1 passed" in subprocess.check_output([sys.executable, "-m", "pytest"], cwd=tmp_path, text=True)


def test_an_agent_imports_nothing_heavy():
    check = (
        "import sys, trustmesh.orchestrator.live.supervisor;"
        "print({'scipy', 'networkx', 'matplotlib', 'aiohttp', 'pytest'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-Pc", check], text=True) == "set()\n"
