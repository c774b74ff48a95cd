"""One part as a process of its own, under a service manager."""

import asyncio
import signal
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

from ..broker.topics import agent_user
from ..common.files import file_in
from ..common.log import log_to_stderr, part_log
from ..consensus.quantities import shown
from .agent import Agent
from .config import AgentConfig, load_config

_REPORT_SECONDS = 10


def serve(
    work: Callable[[], Awaitable[None]], connected: Callable[[], bool] = lambda: True, health_file: Path | None = None
) -> None:
    """Return when `work` is done, or has cleaned up after Ctrl-C or SIGTERM."""

    async def show_health(file: Path) -> None:
        while True:
            if connected():
                await asyncio.to_thread(file.touch)
            await asyncio.sleep(1)

    async def main() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work())
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(NotImplementedError):  # On Windows, asyncio.run cancels for Ctrl-C itself.
                loop.add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        health = [asyncio.create_task(show_health(health_file))] if health_file else []
        for ended in (await asyncio.wait([task, *health], return_when=asyncio.FIRST_COMPLETED))[0]:
            with suppress(asyncio.CancelledError):
                ended.result()

    log_to_stderr()
    asyncio.run(main())


def serve_agent(config_path: Path, health_file: Path | None) -> None:
    """What `trustmesh agent` does, in either install."""
    config = load_config(AgentConfig, file_in(config_path, "agent.toml"))
    agent, log = Agent(config), part_log(agent_user(config.name))

    def report(when: str) -> None:
        values = "; ".join(f"{name} {shown(amount)}" for name, amount in list(agent.values.items())[:8])
        log.info("%s: %s, trusting %d of %d", when, values, len(agent.trusted), len(agent.links))

    async def play() -> None:
        clock, reported_at = asyncio.get_running_loop().time, -float("inf")
        async with agent:
            waiting = "; waiting for the orchestrator" if config.mode == "testbed" else ""
            log.info("connected to %s%s", config.broker.address, waiting)
            async for round in agent:
                if clock() - reported_at >= _REPORT_SECONDS:
                    reported_at = clock()
                    report(f"round {round.number}")
        report("finished")
        if config.mode == "testbed" and config.state_file:  # The next run starts from the beginning.
            await asyncio.to_thread(Path(config.state_file).unlink, missing_ok=True)

    serve(play, lambda: agent.connected, health_file)
