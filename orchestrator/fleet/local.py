"""A field deployment's broker and robots, all on this machine."""

import asyncio
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...agents import Agent, AgentConfig
from ...agents.config import load_config
from ...broker import BrokerError, Endpoint
from ...broker.mosquitto import CONFIG_FILE, read_listeners
from ...common.errors import InputError
from ..deploy.contents import AGENT_FILE
from ..deploy.folder import LOCAL_STATE, read_manifest
from ..deploy.parts import BROKER_PART

_START_SECONDS = 20
_POLL_SECONDS = 0.5
_TRIES_BEFORE_WARNING = 6  # A new login is refused until the broker has reloaded.
_UNTIL_INPUT_CLOSES = 'exec 3<&0 </dev/null; (read -r _ <&3; kill $$) 2>/dev/null & exec "$@"'


def check_broker_is_here(folder: Path, login: Endpoint) -> None:
    """Otherwise these robots would log in at a real fleet's broker, and push the real ones out."""
    ports = [port for port, _ in read_listeners(folder / BROKER_PART.folder / CONFIG_FILE)]
    if login.port not in ports or not _is_this_machine(login.host):
        raise InputError(
            f"this fleet's broker is at {login.address}, which is not one that `fleet up` can start on this machine. "
            "Run it there, or try a fleet that was made without --host or broker.url."
        )


def _is_this_machine(host: str) -> bool:
    with suppress(OSError):
        for family, kind, _, _, address in socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM):
            with suppress(OSError), socket.socket(family, kind) as probe:
                probe.bind(address)
                return True
    return False


@contextmanager
def running_broker(folder: Path, login: Endpoint) -> Iterator[subprocess.Popen[bytes]]:
    """It stops when a pipe closes, and so however this process ends. Ctrl-C passes it by, so that it stops last."""
    broker = [sys.executable, "-Pm", "trustmesh.orchestrator", "broker", "--config", folder / BROKER_PART.folder]
    command = ["sh", "-c", _UNTIL_INPUT_CLOSES, "sh", *broker]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as process:
        give_up = time.monotonic() + _START_SECONDS  # From then on, each robot says why it does not connect.
        while process.poll() is None and time.monotonic() < give_up and not _answers(login):
            time.sleep(0.05)
        yield process


def _answers(login: Endpoint) -> bool:
    with suppress(OSError), socket.create_connection((login.host, login.port), timeout=1):
        return True
    return False


class LocalRobots:
    """Those whose folders are in the deployment, as they come, go and get new passwords."""

    def __init__(self, folder: Path, without: Collection[str], warn: Callable[[str], None]) -> None:
        """`without` are the folders to leave alone."""
        self._folder, self._without, self._warn = folder, without, warn
        self._failures = Counter[str]()

    def configs(self) -> list[AgentConfig]:
        return list(map(self._config, self._files()))

    async def run(self, broker: subprocess.Popen[bytes]) -> None:
        """Until it is canceled, or the broker ends."""
        (self._folder / LOCAL_STATE).mkdir(mode=0o700, exist_ok=True)
        playing: dict[Path, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as robots:
            while broker.poll() is None:
                with suppress(InputError):  # The deployment is being replaced.
                    for file in self._files():
                        if file not in playing or playing[file].done():
                            playing[file] = robots.create_task(self._play(file))
                await asyncio.sleep(_POLL_SECONDS)
            for task in playing.values():
                task.cancel()
        raise BrokerError(f"the broker has ended, with status {broker.returncode}.")

    def _files(self) -> list[Path]:
        folders = [folder for folder in read_manifest(self._folder).folders.values() if folder not in self._without]
        return [file for folder in folders if (file := self._folder / folder / AGENT_FILE).exists()]

    def _config(self, file: Path) -> AgentConfig:
        config = load_config(AgentConfig, file)
        state = self._folder / LOCAL_STATE / file.parent.name / Path(config.state_file or "state.json").name
        return config.model_copy(update={"state_file": str(state)})

    async def _play(self, file: Path) -> None:
        try:
            async with Agent(config := self._config(file)) as agent:
                while agent.connected or self._login_in(file) == config.broker:  # noqa: ASYNC110
                    await asyncio.sleep(_POLL_SECONDS)
        except (InputError, OSError) as error:
            self._failures[problem := f"the robot of {file.parent} does not run: {error}"] += 1
            if self._failures[problem] == _TRIES_BEFORE_WARNING:
                self._warn(problem)

    def _login_in(self, file: Path) -> Endpoint | None:
        return self._config(file).broker if file.exists() else None
