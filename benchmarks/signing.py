"""What signatures cost: python benchmarks/signing.py

Ten field agents, each linked to four, run against Mosquitto in this process, unsigned and then signed.
"""

import asyncio
import subprocess
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

from trustmesh.agents import Agent, AgentConfig
from trustmesh.broker import Endpoint
from trustmesh.broker.local import free_port
from trustmesh.broker.mosquitto import find_mosquitto
from trustmesh.broker.roster import Robot, Roster
from trustmesh.broker.signing import Envelope, Signatures, new_key, public_key, sign_roster

SIZE, ROUNDS, REPEATS = 10, 100, 3
LINKS = {f"r{at}": [f"r{(at + step) % SIZE}" for step in (-2, -1, 1, 2)] for at in range(SIZE)}
PROTOCOL = {"update": "flow", "detector": "none", "budget": 8}
OPERATOR, KEYS = new_key(), {name: new_key() for name in LINKS}


async def measure(port: int, members: Path | None) -> tuple[float, int]:
    """CPU microseconds for one agent's round, and the bytes of a value."""
    async with AsyncExitStack() as stack:
        agents = []
        for at, (name, neighbors) in enumerate(LINKS.items()):
            keys = {"signing_key": KEYS[name], "operator_key": public_key(OPERATOR), "members_file": str(members)}
            broker = Endpoint(url=f"mqtt://127.0.0.1:{port}", allow_open=True, **keys if members else {})
            config = AgentConfig(name=name, neighbors=neighbors, value=at / 3, broker=broker, protocol=PROTOCOL)
            agents.append(await stack.enter_async_context(Agent(config)))
        marks = []
        async for round in agents[-1]:
            if round.number >= 30:
                marks.append((round.number, time.process_time()))
                if round.number >= 30 + ROUNDS:
                    break
        assert all(set(agent.links.values()) == {"active"} for agent in agents)
        data = agents[0]._machine.participant.message.encode()
        if members:
            data = Signatures(public_key(OPERATOR), KEYS["r0"]).sign("", Envelope(1, bytes(8), 1, data).body())
        (first, began), (last, ended) = marks[0], marks[-1]
        return 1e6 * (ended - began) / (last - first) / SIZE, len(data)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        robots = {name: Robot(folder=name, neighbors=LINKS[name], agent_key=public_key(KEYS[name])) for name in LINKS}
        (members := Path(folder, "members.signed")).write_bytes(sign_roster(Roster(robots=robots), OPERATOR))
        command = [str(find_mosquitto()), "-p", str(port := free_port())]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as broker:
            try:
                runs = [[asyncio.run(measure(port, it)) for it in (None, members)] for _ in range(REPEATS)]
            finally:
                broker.kill()
    for label, results in zip(("unsigned", "signed"), zip(*runs, strict=True), strict=True):
        cpu, size = sorted(results)[REPEATS // 2]
        print(f"{label}: {cpu:.0f} µs of CPU for a round, {size} bytes for a value")


main()
