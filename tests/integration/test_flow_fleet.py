"""Four robots in a ring under `flow`, against real Mosquitto, in the ways that a fleet goes wrong."""

import asyncio
import os
import random
import sys
from contextlib import AsyncExitStack

import pytest

from support import ROOT
from support.field import FLOW, TOPICS, all_running, genuine, logged_in, near, rounds_pass, save, spawn, statuses_of
from support.live import mosquitto, until
from trustmesh.agents import Agent
from trustmesh.broker.messages import Control, Offset, Scores, Value

INPUTS = {"a": -3, "b": -1, "c": 1, "d": 3.8}
MEAN = 0.2
ROBOT = ROOT / "tests/support/robot.py"


@pytest.fixture
def mesh(local_mesh):
    """x is a further neighbor of a, for the tests that play it."""
    mosquitto()
    return local_mesh(["ab", "bc", "cd", "da", "ax"])


def ring(mesh, sensors=(), **own):
    sensors = dict.fromkeys(INPUTS, genuine) | dict(sensors)
    return [
        Agent(mesh.config(name, value, **{"protocol": FLOW} | own.get(name, {})), sensor=sensors[name])
        for name, value in INPUTS.items()
    ]


async def stays_on(agents, target):
    await until(near(agents, target))
    await rounds_pass(agents[0], 60)
    await until(near(agents, target))


async def test_a_robot_whose_sensor_never_starts_stands_aside_and_says_so(mesh):
    *others, blind = agents = ring(mesh, {"d": None})
    async with all_running(agents), statuses_of(mesh, "ad") as statuses:
        await stays_on(others, -1)
        await until(lambda: "standing aside: no scores" in (statuses["d"].note or ""))
        assert blind.value == statuses["d"].value == statuses["d"].input == [3.8]
        assert statuses["a"].links["d"].state == "one_way"


async def test_a_robot_has_no_reading_of_one_neighbor(mesh):
    agents = ring(mesh, {"a": lambda neighbor, value: None if neighbor == "b" else 0.8})
    async with all_running(agents):
        await stays_on(agents, MEAN)
        assert agents[0].trusted == {"d"}


async def test_a_robot_convicts_an_honest_neighbor_by_one_score_and_logs_it(mesh, caplog):
    freak = {}
    agents = ring(mesh, {"a": lambda neighbor, value: freak.pop(neighbor, 0.8)})
    async with all_running(agents):
        await until(near(agents, MEAN))
        freak["b"] = 0.39
        await until(lambda: "excluded 'b': its scores are too low" in caplog.text)
        await stays_on(agents, MEAN)


@pytest.mark.parametrize("keys", [{"protocol": FLOW | {"kappa": 3}}, {"period": 0.05}], ids=["kappa", "period"])
async def test_a_robot_has_other_settings(mesh, keys):
    async with all_running(agents := ring(mesh, d=keys)):
        await stays_on(agents, MEAN)


def play_x(compose):
    """Handlers with which x answers each value of a; set `client` on the result once it is connected."""

    def answer(payload):
        if message := compose(Value.decode(payload)):
            answer.client.publish(TOPICS.value("x"), message)

    answer.client = None
    return answer


async def test_an_echo_moves_a_settled_fleet_by_nothing(mesh):
    dice = random.Random(0)

    def echo(heard):
        claims = {"flows": {"a": [dice.uniform(-99, 99)]}, "sum": [1e6], "offsets": {"a": Offset(rounds=-7)}}
        return x.client and heard.round % 3 and Value(round=50 * heard.round, value=heard.value, **claims)

    x = play_x(echo)
    async with all_running(agents := ring(mesh)), statuses_of(mesh, "a") as statuses:
        await stays_on(agents, MEAN)
        async with logged_in(mesh, "agent-x", {TOPICS.value("a"): x}) as x.client:
            await until(lambda: statuses["a"].links["x"].state == "active")
            await rounds_pass(agents[0], 60)
            assert near(agents, MEAN)()


async def test_a_member_that_is_scored_no_more_and_then_lies(mesh):
    scored = {"x": True}
    agents = ring(mesh, {"a": lambda neighbor, value: 0.8 if scored.get(neighbor, True) else None})
    x = play_x(
        lambda heard: (
            x.client and Value(round=heard.round, value=heard.value if scored["x"] else [4], flows={"a": [-99]})
        )
    )
    async with all_running(agents):
        await stays_on(agents, MEAN)
        async with logged_in(mesh, "agent-x", {TOPICS.value("a"): x}) as x.client:
            await until(lambda: "x" in agents[0].trusted)
            scored["x"] = False
            await until(lambda: "x" not in agents[0].trusted)
            await stays_on(agents, MEAN)


async def test_retained_scores_and_values_are_ignored(mesh):
    async with logged_in(mesh, "sensor-a") as sensor, logged_in(mesh, "agent-x") as x:
        sensor.publish(TOPICS.scores("a"), Scores(scores={"b": 0.0}), retain=True)
        x.publish(TOPICS.value("x"), Value(round=0, value=[99]), retain=True)
    async with all_running(agents := ring(mesh)), statuses_of(mesh, "a") as statuses:
        await stays_on(agents, MEAN)
        assert agents[0].trusted == {"b", "d"}
        assert statuses["a"].links["x"].state == "silent"


async def test_loss_a_sigkill_a_lost_state_a_broker_restart_and_a_partition_end_exact(mesh, tmp_path):
    blocked = dict.fromkeys(INPUTS, ())

    async def start(name):
        config = mesh.config(name, INPUTS[name], protocol=FLOW, state_file=f"{name}.json", allow_injection=True)
        return await spawn(stack, sys.executable, "-P", ROBOT, save(config, tmp_path / f"{name}.toml"))

    def order_faults():
        for name, across in blocked.items():  # Retained, so that a robot that restarts has them at once.
            control = Control(faults={"loss": 0.2}, blocked=[*across])
            orchestrator.publish(TOPICS.control(name), control, retain=True)

    async def reach(**targets):
        def on(name, target):
            return statuses[name].value == pytest.approx([target], abs=1e-9)

        await until(lambda: all(on(name, target) for names, target in targets.items() for name in names))

    async with AsyncExitStack() as stack:
        statuses = await stack.enter_async_context(statuses_of(mesh, INPUTS))
        orchestrator = await stack.enter_async_context(logged_in(mesh, "orchestrator"))
        order_faults()
        robots = {name: await start(name) for name in INPUTS}
        await reach(abcd=MEAN)
        robots["d"].kill()
        await reach(abc=-1)
        await asyncio.to_thread(os.remove, tmp_path / "d.json")
        await start("d")
        mesh.stop_broker()
        await until(lambda: not orchestrator.connected)
        await asyncio.to_thread(mesh.start_broker)
        await until(lambda: orchestrator.connected)
        blocked = {"a": "d", "b": "c", "c": "b", "d": "a"}
        order_faults()
        await reach(ab=-2, cd=2.4)
        blocked = dict.fromkeys(INPUTS, ())
        order_faults()
        await reach(abcd=MEAN)
