"""A field deployment's brokers and robots, all on this machine."""

import asyncio
import shlex
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from ...agents import Agent, AgentConfig
from ...agents.config import load_config
from ...broker import BrokerError, Endpoint
from ...broker.mosquitto import CONFIG_FILE, read_listeners
from ...broker.topics import agent_user
from ...common.errors import InputError
from ..deploy.contents import AGENT_FILE
from ..deploy.folder import LOCAL_STATE, read_manifest
from .delivery import wait_until_known

_START_SECONDS = 20
_RELOAD_SECONDS = 20
_POLL_SECONDS = 0.5
_FAREWELL_SECONDS = 3  # For a removed robot to hear of it, where no broker cuts it off.
_TRIES_BEFORE_WARNING = 6  # A new robot's files come one by one.
_UNTIL_INPUT_CLOSES = 'exec 3<&0 </dev/null; (read -r _ <&3; kill $$; kill -CONT $$) 2>/dev/null & exec "$@"'

Brokers = Mapping[Path, subprocess.Popen[bytes]]
"""By folder."""


def check_broker_is_here(folders: Sequence[Path], login: Endpoint) -> None:
    """Otherwise these robots would log in at a real fleet's broker, and push the real ones out."""
    ports = [port for folder in folders for port, _ in read_listeners(folder / CONFIG_FILE)]
    if login.port not in ports or not _is_this_machine(login.host):
        raise InputError(
            f"this fleet's broker is at {login.address}, which is not one that `fleet up` can start on this machine. "
            "Run it there, or try a fleet that was made without --host, --broker or broker.url."
        )


def _is_this_machine(host: str) -> bool:
    with suppress(OSError):
        for family, kind, _, _, address in socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM):
            with suppress(OSError), socket.socket(family, kind) as probe:
                probe.bind(address)
                return True
    return False


@contextmanager
def running_brokers(folders: Sequence[Path], login: Endpoint) -> Iterator[Brokers]:
    """They stop when a pipe closes, and so however this process ends. Ctrl-C passes them by, so that they stop last."""
    command = ["sh", "-c", _UNTIL_INPUT_CLOSES, "sh", sys.executable, "-Pm", "trustmesh.orchestrator", "broker"]
    with ExitStack() as stack:
        start = partial(subprocess.Popen, stdin=subprocess.PIPE, start_new_session=True)
        brokers = {folder: stack.enter_context(start([*command, "--config", folder])) for folder in folders}
        give_up = time.monotonic() + _START_SECONDS  # From then on, each robot says why it does not connect.
        while brokers and time.monotonic() < give_up and not all(map(_answers, login.each)):
            if any(broker.poll() is not None for broker in brokers.values()):
                break
            time.sleep(0.05)
        yield brokers


def _answers(login: Endpoint) -> bool:
    with suppress(OSError), socket.create_connection((login.host, login.port), timeout=1):
        return True
    return False


class LocalRobots:
    """Those whose folders are in the deployment, as they come, go and get new passwords or keys."""

    def __init__(self, folder: Path, without: Collection[str], warn: Callable[[str], None]) -> None:
        """`without` are the folders to leave alone."""
        self._folder, self._without, self._warn = folder, without, warn
        self._failures = Counter[str]()
        self._logins = {config.name: config.broker for config in self.configs()}
        """Those that the brokers should know already."""

    def configs(self) -> list[AgentConfig]:
        return list(map(self._config, self._files()))

    async def run(self, brokers: Brokers) -> None:
        """Until it is canceled, or the last of the `brokers` ends."""
        playing: dict[Path, asyncio.Task[None]] = {}
        running = dict(brokers)
        async with asyncio.TaskGroup() as robots:
            while not (ending := self._last_words(running)):
                with suppress(InputError):  # The deployment is being replaced.
                    for file in self._files():
                        if file not in playing or playing[file].done():
                            playing[file] = robots.create_task(self._play(file))
                await asyncio.sleep(_POLL_SECONDS)
            for task in playing.values():
                task.cancel()
        raise BrokerError(ending)

    def _last_words(self, running: dict[Path, subprocess.Popen[bytes]]) -> str | None:
        """Drops the brokers that have ended, and says so. It returns a text only for the last."""
        for folder in [folder for folder, broker in running.items() if broker.poll() is not None]:
            status = running.pop(folder).returncode
            if not running:
                return f"the broker has ended, with status {status}."
            self._warn(
                f"a broker has ended, with status {status}, and the fleet goes on without it. To bring it back: "
                f"trustmesh broker --config {shlex.quote(str(folder))}"
            )
        return None

    def _files(self) -> list[Path]:
        folders = [folder for folder in read_manifest(self._folder).folders.values() if folder not in self._without]
        return [file for folder in folders if (file := self._folder / folder / AGENT_FILE).exists()]

    def _config(self, file: Path) -> AgentConfig:
        config = load_config(AgentConfig, file)
        state = self._folder / LOCAL_STATE / file.parent.name / Path(config.state_file or "state.json").name
        return config.model_copy(update={"state_file": str(state)})

    async def _play(self, file: Path) -> None:
        try:
            seen = _stamp(file)
            config = self._config(file)
            if self._logins.get(config.name) != config.broker:  # Until the brokers reload, it would seem removed.
                await wait_until_known(config.broker, agent_user(config.name), _RELOAD_SECONDS)
            async with Agent(config) as agent:
                self._logins[config.name] = config.broker
                while seen == (seen := _stamp(file)) or self._login_in(file) == config.broker:  # noqa: ASYNC110
                    await asyncio.sleep(_POLL_SECONDS)
                give_up = time.monotonic() + (_FAREWELL_SECONDS if seen is None else 0)
                while agent.connected and time.monotonic() < give_up:  # noqa: ASYNC110
                    await asyncio.sleep(_POLL_SECONDS)
        except (InputError, OSError) as error:
            self._failures[problem := f"the robot of {file.parent} does not run: {error}"] += 1
            if self._failures[problem] == _TRIES_BEFORE_WARNING:
                self._warn(problem)

    def _login_in(self, file: Path) -> Endpoint | None:
        return self._config(file).broker if file.exists() else None


def _stamp(file: Path) -> int | None:
    with suppress(OSError):
        return file.stat().st_ctime_ns
    return None
