"""What the forked processes of a local testbed run."""

import asyncio
import os
import sys
from contextlib import suppress

import uvloop

from ...agents.config import AgentConfig
from ...agents.driver import Driver
from ...broker import Endpoint
from ..scenario import load_scenario, prepare
from .trust_service import TrustService


def run_agents(*configs: str) -> None:
    """One agent, or many on one event loop, each still with its own connection and state."""

    async def play(config: str) -> None:
        driver = Driver(AgentConfig.model_validate_json(config))
        await driver.connect()
        await driver.run()

    async def play_all() -> None:
        await asyncio.gather(*map(play, configs))

    if sys.platform == "linux":  # An agent that does not preempt the broker finds more messages when it wakes.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    uvloop.run(play_all())


def run_trust_service(scenario: str, endpoint: str) -> None:
    uvloop.run(TrustService(prepare(load_scenario(scenario)), Endpoint.model_validate_json(endpoint)).run())
