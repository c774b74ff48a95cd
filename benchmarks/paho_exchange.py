"""The baseline for a live run: the same graph and broker, a process per agent, and nothing but values."""

import asyncio
import json
import multiprocessing
import socket
import subprocess
import tempfile
import time
from collections import defaultdict
from multiprocessing.synchronize import Barrier
from pathlib import Path

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from trustmesh.broker import Endpoint
from trustmesh.broker.access import open_accounts
from trustmesh.broker.local import configure_local_broker
from trustmesh.broker.mosquitto import find_mosquitto
from trustmesh.broker.topics import Topics, agent_user

TOPICS = Topics("baseline")


def rounds_per_second(graph: dict[str, list[str]], rounds: int) -> float:
    processes = multiprocessing.get_context("fork")
    line = processes.Barrier(len(graph) + 1, timeout=600)
    with tempfile.TemporaryDirectory() as folder:
        broker = configure_local_broker(Path(folder), TOPICS.mesh, open_accounts(TOPICS.mesh, graph), find_mosquitto())
        with subprocess.Popen(broker.command, cwd=folder, stderr=subprocess.DEVNULL) as server:
            try:
                for name, neighbors in graph.items():
                    login = broker.endpoint(agent_user(name))
                    processes.Process(target=_agent, args=(name, neighbors, rounds, login, line), daemon=True).start()
                line.wait()
                started = time.perf_counter()
                line.wait()
                return rounds / (time.perf_counter() - started)
            finally:
                server.kill()


def _agent(name: str, neighbors: list[str], rounds: int, login: Endpoint, line: Barrier) -> None:
    client, subscribed = Client(CallbackAPIVersion.VERSION2), []
    client.username_pw_set(login.username, login.password)
    client.on_subscribe = lambda *_: subscribed.append(True)
    while client.socket() is None:
        try:
            client.connect(login.host, login.port, keepalive=600)
        except ConnectionRefusedError:
            time.sleep(0.1)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe([(TOPICS.value(neighbor), 0) for neighbor in neighbors])
    while not subscribed:
        client.loop()
    line.wait()
    asyncio.run(_exchange(client, TOPICS.value(name), len(neighbors), rounds))
    line.wait()


async def _exchange(client: Client, topic: str, degree: int, rounds: int) -> None:
    inbox, complete, value = defaultdict[int, list[float]](list), asyncio.Event(), 1 / degree

    def on_message(client: Client, userdata: None, message: MQTTMessage) -> None:
        content = json.loads(message.payload)
        inbox[content["round"]].append(content["value"])
        if len(inbox[content["round"]]) == degree:
            complete.set()

    client.on_message = on_message
    asyncio.get_running_loop().add_reader(client.socket(), client.loop_read)
    for round in range(rounds):
        client.publish(topic, json.dumps({"round": round, "value": value}))
        while len(inbox[round]) < degree:
            complete.clear()
            await complete.wait()
        value = (value + sum(inbox.pop(round))) / (degree + 1)
