"""Mosquitto beside one and three NATS nodes, under a fleet's values alone and as fast as one process can send them.

The clients are trustmesh's own, with no agents behind them, so that the brokers get most of the processor.
"""

import asyncio
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil
import uvloop

from trustmesh.broker import Endpoint
from trustmesh.broker.client import Client
from trustmesh.broker.messages import Value
from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.network import Network, regions
from trustmesh.orchestrator.scenario import prepare

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support.brokers import nats_cluster, own_mosquitto

AGENTS, SECONDS = 600, 6
NETWORKS = {
    "geometric": {"kind": "geometric", "radius": 0.07},
    "random": {"kind": "paper", "chords": 2 * AGENTS},
}


async def load(network: Network, urls: list[str]) -> tuple[float, list[float]]:
    """Deliveries a second, and the microseconds that each broker process spends for one delivery of the whole."""
    awaited, all_in = 0, asyncio.Event()

    def count(payload: bytes) -> None:
        nonlocal awaited
        if not (awaited := awaited - 1):
            all_in.set()

    topics, clients = Endpoint().topics, {}
    for agent, (name, region) in enumerate(zip(network.names, regions(network, len(urls)), strict=True)):
        handlers = dict.fromkeys(map(topics.value, network.neighbors(agent)), count)
        clients[topics.value(name)] = client = Client(Endpoint(url=urls[region], allow_open=True), name, handlers)
        await client.connect(10)
    await asyncio.sleep(1)  # A subscription takes a moment to reach the other nodes.
    brokers, rounds, started = psutil.Process().children(), 0, time.perf_counter()
    before = [sum(broker.cpu_times()[:2]) for broker in brokers]
    while time.perf_counter() - started < SECONDS:
        awaited, value = 2 * len(network.edges), Value(round=rounds, value=[1 / 3])
        all_in.clear()
        for topic, client in clients.items():
            client.publish(topic, value)
        await asyncio.wait_for(all_in.wait(), 10)
        rounds += 1
    deliveries, seconds = rounds * 2 * len(network.edges), time.perf_counter() - started
    used = [sum(broker.cpu_times()[:2]) - earlier for broker, earlier in zip(brokers, before, strict=True)]
    await asyncio.gather(*(client.close() for client in clients.values()))
    return deliveries / seconds, sorted(1e6 * each / deliveries for each in used)


if __name__ == "__main__":
    setups = {
        "Mosquitto": lambda folder: own_mosquitto(folder, "set_tcp_nodelay true"),
        **{f"{n} NATS": partial(nats_cluster, size=n) for n in (1, 3)},
    }
    for label, keys in NETWORKS.items():
        scenario = load_scenario("paper", {"network": keys | {"legitimate": AGENTS, "malicious": 0}})
        network = prepare(scenario, require_connected=False).network
        for name, setup in setups.items():
            with tempfile.TemporaryDirectory() as folder, setup(Path(folder)) as urls:
                rate, costs = uvloop.run(load(network, [urls] if isinstance(urls, str) else urls))
            shown = ", ".join(f"{cost:.1f}" for cost in costs)
            print(f"{label}, {len(network.edges)} links, {name}: {rate:,.0f} deliveries a second, at {shown} µs")
