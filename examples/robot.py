"""One robot's program: python robot.py agent.toml 1.5

It takes the `agent.toml` of a robot whose fleet has the `flow` update and a detector.
"""

import asyncio
import contextlib
import math
import random
import sys

from trustmesh.agents import Agent, RangeScorer

POSITION = [float(sys.argv[2])]  # In meters along a track.


def sensor(neighbor: str, value: list[float]) -> float | None:
    # Ask your radio here. This stand-in finds each neighbor where it claims to be, give or take 8 cm.
    measured = random.gauss(math.dist(POSITION, value), 0.08)
    return scorer.score(neighbor, measured, own=POSITION, claimed=value)


agent = Agent(sys.argv[1], value=POSITION, sensor=sensor)
scorer = RangeScorer(agent, agent.name)  # With record="ranges.csv", it records for `trustmesh calibrate`.


async def main() -> None:
    async with agent:
        async for round in agent:
            print(round.number, round.value[0], sorted(round.trusted), flush=True)


with contextlib.suppress(KeyboardInterrupt):
    asyncio.run(main())
