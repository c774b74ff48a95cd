"""A signed fleet on an anonymous Mosquitto, beside a stranger; and fleets on two brokers."""

import asyncio
import random
import sys
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from support import ROOT, long
from support.brokers import own_mosquitto
from support.field import FLOW, all_running, genuine, near, rounds_pass, save, spawn
from support.live import until
from support.signed import OPERATOR_KEY, TOPICS, endpoint, roster, secret
from trustmesh.agents import Agent, AgentConfig, RemoteAgent
from trustmesh.agents.config import ConfigFile
from trustmesh.broker import Endpoint
from trustmesh.broker.client import Client
from trustmesh.broker.dial import open_client
from trustmesh.broker.local import free_port
from trustmesh.broker.signing import Envelope, Signatures
from trustmesh.broker.transport import Raw
from trustmesh.orchestrator.monitor.judgment import Criteria
from trustmesh.orchestrator.monitor.watcher import Watcher

LINKS = {"a": "bcx", "b": "acx", "c": "ab", "x": "ab"}


class Fleet:
    def __init__(self, folder, signed=True, **where):
        self.folder, self.signed, self.where = folder, signed, where

    def login(self, user):
        """With the roster of the deployment's first day."""
        if not self.signed:
            return Endpoint(allow_open=True, **self.where)
        (file := self.folder / f"{user}.signed").write_bytes(roster(LINKS))
        return endpoint(user, file, **self.where)

    def agent(self, name, value=None):
        keys = {"name": name, "neighbors": list(LINKS[name]), "value": value, "period": 0.04, "deadline": 5}
        return Agent(AgentConfig(broker=self.login(f"agent-{name}"), protocol=FLOW, **keys), sensor=genuine)

    def sensor(self, name):
        return RemoteAgent(self.login(f"sensor-{name}").model_copy(update={"username": f"sensor-{name}"}))

    async def survey(self):
        file = save(ConfigFile(broker=(login := self.login("operator"))), self.folder / "operator.toml")
        return await Watcher(login, file, Criteria(), 10).survey_once()


@asynccontextmanager
async def stranger(url):
    """It hears everything, and sends each recording again: as it was, altered, retained, misplaced and forged."""
    tape, sent, dice, own = {}, set(), random.Random(0), Signatures(OPERATOR_KEY, secret("stranger"))

    def record(topic, data, retained):
        if data and data not in sent and b"/echo/" not in topic:
            tape.setdefault(topic.decode(), []).append(data)

    async def meddle():
        while await asyncio.sleep(0.1, True):
            for topic, heard in tape.items():
                data = dice.choice(heard)
                altered = bytearray(data)
                altered[dice.randrange(len(data))] ^= 1
                lie = b'{"value":4}' if "/input/" in topic else b'{"round":9999999,"value":[400],"flows":{}}'
                latest = Envelope.parse(heard[-1]) or Envelope(1, bytes(8), 0, b"")
                forged = own.sign(topic, latest._replace(payload=lie, number=2**40).body())
                trick = dice.choice(
                    [data, data, bytes(altered), lie, forged, dice.choice(dice.choice([*tape.values()]))]
                )
                sent.add(trick)
                client.publish(topic, Raw(trick), retain=dice.random() < 0.3)
            client.publish(TOPICS.membership("a"), Raw(b'{"revision":99,"neighbors":[]}'), retain=True)

    client = Client(Endpoint(url=url, allow_open=True), "stranger", {}, filters=["#"], on_other=record)
    await client.connect(30)
    task = asyncio.create_task(meddle())
    try:
        yield tape
    finally:
        task.cancel()
        await client.close()


async def test_it_follows_its_readings_whatever_a_stranger_sends(tmp_path, caplog):
    async with AsyncExitStack() as stack:
        fleet = Fleet(tmp_path, url=stack.enter_context(own_mosquitto(tmp_path)))
        tape = await stack.enter_async_context(stranger(fleet.where["url"]))
        agents = {name: fleet.agent(name, value) for name, value in zip(LINKS, (None, 1, 2, 4), strict=True)}
        await stack.enter_async_context(all_running(agents.values()))
        sensor = await stack.enter_async_context(fleet.sensor("a"))
        await sensor.set_input(-3)
        await until(near(agents.values(), 1))
        await sensor.set_input(1)
        await until(near(agents.values(), 2))

        login = fleet.login("operator")
        (tmp_path / "operator.signed").write_bytes(roster(LINKS, 2, removed="x"))
        await (operator := open_client(login, "operator-fleet", {})).connect(30)
        await operator.close()
        removed = agents.pop("x")
        await until(near(agents.values(), 4 / 3))
        assert "removed from the fleet" in removed.trouble

        await agents["a"].stop()
        agents["a"] = await stack.enter_async_context(fleet.agent("a"))  # With no state, and the old roster.
        await until(near(agents.values(), 1.5))
        await rounds_pass(agents["a"], 40)
        assert near(agents.values(), 1.5)() and set(agents["a"].links) == {"b", "c"}
        assert (tmp_path / "agent-a.signed").read_bytes() == roster(LINKS, 2, removed="x")

        config = save(ConfigFile(broker=fleet.login("sensor-a")), tmp_path / "sensor.toml")
        await spawn(stack, sys.executable, ROOT / "examples/signed_sensor.py", config, "a", "-3")
        await until(near(agents.values(), 0))

        survey = await fleet.survey()
        assert (survey.verdict, survey.parts, survey.robots[-1].standing) == ("agreed", [["a", "b", "c"]], "removed")
        assert not [peer.name for it in agents.values() for peer in it._machine.peers.values() if peer.violations]
        assert {TOPICS.input("a"), TOPICS.status("x"), TOPICS.members, TOPICS.challenge("agent-a")} <= tape.keys()
        assert "ignored a message that no member has signed" in caplog.text and secret("agent-a") not in caplog.text


@pytest.mark.parametrize("signed", [False, long(True)])
async def test_a_reading_counts_once_and_nobody_is_offline_for_the_loss_of_one_broker(tmp_path, signed):
    ports = [free_port(), free_port()]
    fleet = Fleet(tmp_path, signed, urls=[f"mqtt://127.0.0.1:{port}" for port in ports])
    agents = [fleet.agent(name, 1) for name in LINKS]
    async with AsyncExitStack() as stack, AsyncExitStack() as first:
        stack.enter_context(own_mosquitto(tmp_path, port=ports[1]))
        await stack.enter_async_context(all_running(agents))
        await until(lambda: agents[0].trouble == f"it goes on without the broker at mqtt://127.0.0.1:{ports[0]}")

        first.enter_context(own_mosquitto(tmp_path, port=ports[0]))
        await until(lambda: not any(agent.trouble for agent in agents))
        inputs, heard = agents[0]._machine.participant.inputs, []
        inputs.receive = lambda payload, receive=inputs.receive: (heard.append(payload), receive(payload))
        sensor = await stack.enter_async_context(fleet.sensor("a"))
        await sensor.set_input(3), await sensor.set_input(3)
        await until(near(agents, 1.5))
        assert len(heard) == 2

        await first.aclose()
        await until(lambda: all(agent.trouble for agent in agents))
        survey = await fleet.survey()
        assert near(agents, 1.5)() and survey.verdict == "agreed"
        await until(lambda: all(agent._machine.troubles == ["broker_lost"] for agent in agents))
