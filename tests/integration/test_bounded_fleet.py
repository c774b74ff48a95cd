"""Budgets, slow sensors and slow links, against real Mosquitto."""

import asyncio
from contextlib import AsyncExitStack

import networkx as nx
import numpy as np
import pytest

from support import long
from support.field import FLOW, TOPICS, all_running, genuine, logged_in, near, rounds_pass, statuses_of
from support.live import TINY, assert_twins, mosquitto, running, until
from support.virtual import CALIBRATED
from trustmesh.agents import Agent
from trustmesh.broker.client import Client
from trustmesh.broker.messages import Scores, Value
from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.scenario import prepare

TRIANGLE = {"a": -2, "b": 1, "c": 4}


@pytest.fixture(autouse=True)
def needs_mosquitto():
    mosquitto()


@pytest.mark.parametrize("changes", [{"protocol.update": "flow"}, long({"protocol.update": "admm"})])
async def test_a_live_run_under_a_budget_equals_its_simulation(tmp_path, changes):
    async with running(tmp_path, "stealth", TINY | changes | {"protocol.budget": 1, "rounds": 40}, pack=6) as run:
        pass
    assert_twins(run)


@pytest.mark.parametrize("size", [5, long(20)])
async def test_a_field_fleet_with_no_scores_is_exact_alone_and_within_the_bound_against_a_liar(local_mesh, size):
    experiment = prepare(load_scenario("stealth", {"network.legitimate": size, "network.malicious": 0}))
    names, inputs = experiment.network.names, experiment.initial_values(range(1)).ravel() * size / 20
    victims, budget = names[:4], 8 * size / 20
    mesh = local_mesh([*((names[a], names[b]) for a, b in experiment.network.edges), *(("x", it) for it in victims)])
    keys = {"protocol": {"update": "flow", "detector": "none", "budget": budget}, "period": size / 250}
    agents = [Agent(mesh.config(name, value, **keys)) for name, value in zip(names, inputs.tolist(), strict=True)]

    def lie(payload):
        flows = {victim: [-1e9] for victim in victims}
        x.publish(TOPICS.value("x"), Value(round=Value.decode(payload).round, value=[4], flows=flows))

    async with all_running(agents), statuses_of(mesh, victims) as statuses:
        await until(near(agents, inputs.mean()))
        async with logged_in(mesh, "agent-x", {TOPICS.value(names[0]): lie}) as x:
            await until(lambda: all("'x' stays over budget" in (statuses[name].note or "") for name in victims))
            await rounds_pass(agents[0], 30)
            assert all(0.4 < agent.value[0] - inputs.mean() < 0.8 for agent in agents)
        await until(near(agents, inputs.mean()))


@pytest.mark.parametrize(("update", "every"), [("refund", 12), ("flow", 20)])
async def test_a_sensor_that_scores_one_neighbor_now_and_then(local_mesh, update, every):
    mesh = local_mesh(["ab", "bc", "ca"])
    keys = {"protocol": CALIBRATED | {"update": update, "start": 2}, "period": 0.015, "deadline": 0.15}
    agents, right_for, turn = [Agent(mesh.config(*start, **keys)) for start in TRIANGLE.items()], 0, 0
    async with AsyncExitStack() as stack, asyncio.timeout(90):
        sensors = {name: await stack.enter_async_context(logged_in(mesh, f"sensor-{name}")) for name in TRIANGLE}
        await stack.enter_async_context(all_running(agents))
        while right_for < 4:
            turn += 1
            for name, neighbor in [("ab", "bc", "ca"), ("ac", "ba", "cb")][turn % 2]:
                sensors[name].publish(TOPICS.scores(name), Scores(scores={neighbor: 0.9}))
            for _ in range(every // 4):
                await rounds_pass(agents[0], 3)
                right_for *= near(agents, 1)()
            right_for += 1


@pytest.mark.parametrize(
    ("graph", "update", "periods"),
    [(nx.cycle_graph(3), "admm", 5), long(nx.cycle_graph(20), "admm", 5), long(nx.path_graph(10), "flow", 20)],
)
async def test_a_constant_delay(local_mesh, monkeypatch, graph, update, periods):
    mesh, inputs = local_mesh((str(a), str(b)) for a, b in graph.edges), np.linspace(-3, 3, len(graph)) ** 2 / 2 - 3
    period = max(0.01, len(graph) / 500)
    keys = {"protocol": FLOW | {"update": update}, "period": period, "deadline": 16 * period}
    agents = [Agent(mesh.config(str(at), float(u), **keys), sensor=genuine) for at, u in enumerate(inputs)]
    publish, loop = Client.publish, asyncio.get_running_loop()

    def publish_later(client, topic, message, **options):
        loop.call_later(periods * period, lambda: publish(client, topic, message, **options))

    monkeypatch.setattr(Client, "publish", publish_later)
    async with all_running(agents):
        await until(near(agents, inputs.mean()), seconds=900)
        assert all(set(agent.links.values()) == {"active"} for agent in agents)
