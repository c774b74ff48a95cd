"""One robot's program: python robot.py agent.toml 1.5

For a config with the `flow` update: trustmesh deploy fleet --set network.malicious=0 --field
"""

import asyncio
import contextlib
import sys

from trustmesh.agents import Agent


def sensor(neighbor: str, value: list[float]) -> float:
    return 0.9  # Ask your radio here: 1 for a genuine transmission, 0 for an attack.


async def main() -> None:
    async with Agent(sys.argv[1], value=float(sys.argv[2]), sensor=sensor) as agent:
        async for round in agent:
            print(round.number, round.value[0], sorted(round.trusted), flush=True)


with contextlib.suppress(KeyboardInterrupt):
    asyncio.run(main())
