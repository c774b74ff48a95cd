"""A robot whose reading changes: python thermometer.py FOLDER, or python thermometer.py FOLDER/sensor.toml

FOLDER is one that `trustmesh fleet new` wrote for a robot. The number in FOLDER/reading.txt, whenever
there is one, is the robot's input. The fleet follows the mean of all inputs.

Given the folder, this program runs the robot's agent itself. Given the sensor.toml, it hands the readings to an agent
that is running already, beside any other programs that use that file.
"""

import asyncio
import contextlib
import random
import sys
from collections.abc import AsyncIterable, AsyncIterator
from pathlib import Path

from trustmesh.agents import Agent, RemoteAgent

CONFIG = Path(sys.argv[1])
RUNS_AGENT = CONFIG.is_dir()
READING = (CONFIG if RUNS_AGENT else CONFIG.parent) / "reading.txt"


def sensor(neighbor: str, value: list[float]) -> float:
    return random.uniform(0.4, 1.0)  # Ask your radio here. This stand-in finds every neighbor genuine.


async def new_readings(rounds: AsyncIterable[object]) -> AsyncIterator[str]:
    last = ""
    async for _ in rounds:
        with contextlib.suppress(FileNotFoundError):
            text = (await asyncio.to_thread(READING.read_text)).strip()
            if text and text != last:
                yield (last := text)


async def main() -> None:
    async with Agent(CONFIG, sensor=sensor) if RUNS_AGENT else RemoteAgent(CONFIG) as agent:
        async for text in new_readings(agent):
            try:
                if isinstance(agent, RemoteAgent):
                    await agent.set_input(float(text))
                else:
                    agent.set_input(float(text))
            except ValueError as error:
                print(f"{agent.name} refused the reading: {error}", file=sys.stderr)


with contextlib.suppress(KeyboardInterrupt):
    asyncio.run(main())
