"""A robot that scores every neighbor as genuine. Run as a script, with its config."""

import asyncio
import sys

from trustmesh.agents import Agent


async def main():
    async with Agent(sys.argv[1], sensor=lambda neighbor, value: 0.8) as agent:
        async for _ in agent:
            pass


if __name__ == "__main__":
    asyncio.run(main())
