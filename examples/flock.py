"""Robots that flock: python flock.py FOLDER...

Each FOLDER is a robot's, from a fleet that agrees on a heading, a speed and a center:

    trustmesh fleet new a b c d --dir flock \\
        --quantity heading=degrees --quantity speed=0:2 --quantity east=-1000:1000 --quantity north=-1000:1000
    trustmesh broker --config flock/broker &
    python flock.py flock/agents/*

On a real robot, give it the one folder, and replace `Body` with your odometry and your motors. A trial leaves
made-up readings in each folder's state.json, so delete those before the folders go onto robots.
"""

import asyncio
import contextlib
import math
import random
import sys
import time
from dataclasses import dataclass, field

from trustmesh.agents import Agent

COHESION = 0.5  # The share of its distance from the center that a robot makes up in a second.


@dataclass
class Body:
    """A stand-in for a robot, with a course of its own in mind."""

    heading: float = field(default_factory=lambda: random.uniform(-40, 40) % 360)
    speed: float = field(default_factory=lambda: random.uniform(0.5, 1.5))
    east: float = field(default_factory=lambda: random.uniform(-20, 20))
    north: float = field(default_factory=lambda: random.uniform(-20, 20))

    def follow(self, flock: dict[str, float], seconds: float) -> None:
        course = math.radians(flock["heading"])
        self.east += seconds * (flock["speed"] * math.sin(course) + COHESION * (flock["east"] - self.east))
        self.north += seconds * (flock["speed"] * math.cos(course) + COHESION * (flock["north"] - self.north))


async def fly(folder: str) -> None:
    body, moved_at = Body(), time.monotonic()
    async with Agent(folder, value=vars(body)) as agent:
        async for round in agent:
            seconds, moved_at = time.monotonic() - moved_at, time.monotonic()
            if None not in round.values.values():  # Headings that cancel give no direction to follow.
                body.follow(round.values, min(seconds, 1))
                if round.number % 20 == 0:
                    apart = math.hypot(body.east - round.values["east"], body.north - round.values["north"])
                    course = f"{round.values['heading']:.1f} degrees at {round.values['speed']:.2f} m/s"
                    print(f"{agent.name}: {course}, {apart:.1f} m from the center", flush=True)
            agent.set_input(vars(body))


async def main() -> None:
    await asyncio.gather(*map(fly, sys.argv[1:]))


with contextlib.suppress(KeyboardInterrupt):
    asyncio.run(main())
