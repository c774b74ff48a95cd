"""A testbed of processes on this machine."""

import asyncio
import json
import os
import resource
import secrets
import shutil
import signal as signals
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ...agents.config import AgentConfig, ConfigFile, environment_overrides
from ...broker import Endpoint
from ...broker.endpoint import PART_PLACEHOLDER
from ...broker.local import USING_EMBEDDED, configure_local_broker, why_mosquitto_fails
from ...broker.mosquitto import find_mosquitto
from ...broker.topics import OPERATOR, ORCHESTRATOR, TRUST_SERVICE, agent_user
from ...common.errors import InputError
from ...common.validation import validate
from ..scenario import Experiment
from .provision import agent_configs, experiment_accounts
from .runtime import BROKER, RunFailed, Runtime, Signal
from .scratch import announce, make_scratch, scratch_root

_MAX_PROCESSES = 250


def choose_broker(choice: str | None, warn: Callable[[str], None]) -> Endpoint | str | None:
    """For `--broker`: the login of a running broker, the Mosquitto program to start, or None for the embedded one."""
    if choice == "embedded":
        return None
    if choice not in (None, "mosquitto"):
        return _shared_login(choice)
    program = find_mosquitto()
    failure = why_mosquitto_fails(program, scratch_root()) if program else "it is not installed."
    if failure and choice:
        raise InputError(f"--broker mosquitto: {failure} Use --broker embedded.")
    if failure and program:
        warn(f"{failure} {USING_EMBEDDED}")
    return None if failure else program


def _shared_login(url: str) -> Endpoint:
    """All parts have the one login that TRUSTMESH_BROKER__USERNAME and its siblings give, so it may write anything."""
    given = environment_overrides(ConfigFile).items()
    keys = {key.removeprefix("broker."): value for key, value in given if key.startswith("broker.")}
    login = validate(Endpoint, {**keys, "url": url, "allow_open": True}, "--broker")
    if login.client_id and PART_PLACEHOLDER not in login.client_id:
        raise InputError(
            f"TRUSTMESH_BROKER__CLIENT_ID needs {PART_PLACEHOLDER} in it, or the parts would share one id."
        )
    # `trustmesh inject` reads them from another folder.
    files = {key: str(Path(path).absolute()) for key, path in login if key.endswith("_file") and path}
    return login.model_copy(update=files)


class LocalRuntime(Runtime):
    patience = 10

    def __init__(
        self, experiment: Experiment, results: Path, broker: Endpoint | str | None, agents_per_process: int | None
    ) -> None:
        shared = broker if isinstance(broker, Endpoint) else Endpoint()
        super().__init__(shared.model_copy(update={"mesh": f"run-{secrets.token_hex(6)}"}))
        self._broker = broker
        if not isinstance(broker, Endpoint):  # A slow machine needs long to start our own, and its failure is seen.
            self.patience = 60
        self._experiment = experiment
        self._results = results
        agents = len(experiment.network.names)
        self._pack = agents_per_process or (1 if agents <= _MAX_PROCESSES else -(-agents // (os.cpu_count() or 1)))
        self.endpoint_of: Callable[[str], Endpoint] = lambda user: self.endpoint
        self._parts: set[str] = set()
        self._supervisor: asyncio.subprocess.Process | None = None
        self._failure: str | None = None

    async def open(self) -> None:
        _allow_open_files(2 * len(self._experiment.network.names) + 256)
        self._scratch = make_scratch()
        with (self._results / "run.log").open("ab") as log, ExitStack() as unless_started:
            unless_started.callback(shutil.rmtree, self._scratch, ignore_errors=True)  # As after an early Ctrl-C.
            self._supervisor = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", f"{__package__}.supervisor", str(self._scratch), *sys.path),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=log,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the orchestrator, which then ends things in order.
            )
            unless_started.pop_all()
        self._watch = asyncio.create_task(self._watch_exits())
        self.label = self.endpoint.address
        if not isinstance(self._broker, Endpoint):
            accounts = experiment_accounts(self._experiment, self.endpoint.mesh)
            broker = configure_local_broker(self._scratch, self.endpoint.mesh, accounts, self._broker)
            self.label, self.endpoint_of, self.endpoint = broker.label, broker.endpoint, broker.endpoint(ORCHESTRATOR)
            self._start(BROKER, command=broker.command, folder=str(broker.folder))
        announce(self._scratch, self.endpoint_of(OPERATOR), self._results)

    async def launch(self) -> None:
        login = self.endpoint_of(TRUST_SERVICE).model_dump_json()
        self._start(TRUST_SERVICE, call="run_trust_service", arguments=[str(self._results.resolve()), login])
        configs = agent_configs(self._experiment, self.endpoint_of)
        for first in range(0, len(configs), self._pack):
            pack = configs[first : first + self._pack]
            part = agent_user(pack[0].name) if self._pack == 1 else f"pack-{first // self._pack}"
            self._start(part, call="run_agents", arguments=[self._serialize(config, first) for config in pack])

    async def close(self) -> None:
        if self._supervisor and self._supervisor.stdin:
            self._supervisor.stdin.close()
            if await self._supervisor.wait():  # It was killed itself, and so could not clean up.
                with suppress(ProcessLookupError):
                    os.killpg(self._supervisor.pid, signals.SIGKILL)
                shutil.rmtree(self._scratch, ignore_errors=True)
            await self._watch

    def controls(self, part: str) -> bool:
        return part in self._parts or part == TRUST_SERVICE

    async def signal(self, part: str, signal: Signal) -> None:
        self._tell(part=part, order=signal)

    def check(self) -> None:
        if self._failure:
            log = self._results / "run.log"
            last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise RunFailed(f"{self._failure}. " + (f"{log} ends with: {last_words}" if last_words else ""))

    def _serialize(self, config: AgentConfig, number: int) -> str:
        # Only an agent with a process of its own can be killed, so only it needs to save its state.
        state_file = str(self._scratch / f"state-{number}.json") if self._pack == 1 else None
        return config.model_copy(update={"state_file": state_file}).model_dump_json(exclude_none=True)

    def _start(self, part: str, **recipe: Any) -> None:
        self._parts.add(part)
        self._tell(part=part, order="start", recipe=recipe)

    def _tell(self, **order: Any) -> None:
        assert self._supervisor and self._supervisor.stdin
        self._supervisor.stdin.write(json.dumps(order).encode() + b"\n")

    async def _watch_exits(self) -> None:
        """A part that someone kills by hand is started again, as a service manager would. A crash ends the run."""
        assert self._supervisor and self._supervisor.stdout
        async for line in self._supervisor.stdout:
            part, status = json.loads(line)
            if status in (-signals.SIGKILL, -signals.SIGTERM) and not part.startswith("pack-"):
                self._tell(part=part, order="start")
            elif status or part == BROKER:
                self._failure = self._failure or f"{unquote(part)} ended with status {status}"
        self._failure = self._failure or "the process that supervises the testbed has ended"


def _allow_open_files(wanted: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < wanted:
        raise InputError(f"this network needs {wanted} open files, but the limit is {hard}. Raise `ulimit -Hn`.")
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
