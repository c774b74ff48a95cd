"""Field agents on a real broker."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

import pytest
import tomli_w

from support.virtual import CALIBRATED
from trustmesh.broker.client import Client
from trustmesh.broker.messages import Status
from trustmesh.broker.topics import Topics

FLOW = CALIBRATED | {"update": "flow"}
TOPICS = Topics("test")


def genuine(neighbor, value):
    return 0.8


def near(agents, target):
    return lambda: all(agent.value == pytest.approx([target], abs=1e-6) for agent in agents)


def save(config, path):
    path.write_text(tomli_w.dumps(config.model_dump(exclude_none=True, exclude_unset=True)), encoding="utf-8")
    return path


@asynccontextmanager
async def all_running(agents):
    async with AsyncExitStack() as stack:
        for agent in agents:
            await stack.enter_async_context(agent)
        yield


@asynccontextmanager
async def logged_in(mesh, user, handlers=(), **options):
    client = Client(mesh._broker.endpoint(user), user, dict(handlers), **options)
    await client.connect(30)
    try:
        yield client
    finally:
        await client.close()


@asynccontextmanager
async def statuses_of(mesh, names):
    """A dict that always holds each agent's latest status."""
    statuses = dict.fromkeys(names, Status(state="offline"))

    def keep(name, payload):
        statuses[name] = Status.decode(payload)

    async with logged_in(mesh, "operator", {TOPICS.status(name): partial(keep, name) for name in names}):
        yield statuses


async def rounds_pass(agent, count):
    async with asyncio.timeout(60):
        first = None
        async for round in agent:
            first = round.number if first is None else first
            if round.number >= first + count:
                return round
    raise AssertionError("the agent ended")


async def spawn(stack, *command, **options):
    """A process that ends with `stack`."""
    process = await asyncio.create_subprocess_exec(*command, **options)
    stack.push_async_callback(process.wait)
    stack.callback(lambda: process.returncode is None and process.kill())
    return process
