"""A machine that runs processes of a testbed."""

import asyncio
import json
import os
import resource
import shutil
import signal
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Protocol

from ...broker import Endpoint
from ...common.errors import InputError
from .scratch import MODULES, make_scratch

OnExit = Callable[[str, int], None]
"""Hears of a part that has ended without being told to, and of its exit status."""

SUPERVISOR = "the process that supervises the testbed"


class Host(Protocol):
    scratch: Path
    """Its private folder, which goes when it closes."""

    def tell(self, **order: Any) -> None:
        """Pass an order to its supervisor."""

    def adapt(self, login: Endpoint) -> Endpoint:
        """The same login, with the address and the files that work there."""
        ...


class ThisHost:
    """A supervisor as a child of this process. It ends with this process, however that ends."""

    def __init__(self, on_exit: OnExit, log: Callable[[bytes], object]) -> None:
        self._on_exit = on_exit
        self._log = log
        self._supervisor: asyncio.subprocess.Process | None = None

    async def open(self, agents: int, modules: Mapping[str, bytes] | None = None) -> None:
        """`modules` are files that its processes can import."""
        _allow_open_files(2 * agents + 256)
        self.scratch = make_scratch()
        with ExitStack() as unless_started:
            unless_started.callback(shutil.rmtree, self.scratch, ignore_errors=True)  # As after an early Ctrl-C.
            for name, content in (modules or {}).items():
                (file := self.scratch / MODULES / name).parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(content)
            self._supervisor = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", f"{__package__}.supervisor", str(self.scratch), *sys.path),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.PIPE,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the orchestrator, which then ends things in order.
            )
            unless_started.pop_all()
        self.ended = asyncio.create_task(self._follow(self._supervisor))
        """Done once nothing of it is left."""

    def tell(self, **order: Any) -> None:
        assert self._supervisor and self._supervisor.stdin
        if not self._supervisor.stdin.is_closing():
            self._supervisor.stdin.write(json.dumps(order).encode() + b"\n")

    def adapt(self, login: Endpoint) -> Endpoint:
        return login

    async def close(self) -> None:
        if self._supervisor and self._supervisor.stdin:
            self._supervisor.stdin.close()
            await asyncio.shield(self.ended)

    async def _follow(self, supervisor: asyncio.subprocess.Process) -> None:
        assert supervisor.stdout and supervisor.stderr
        logging = asyncio.create_task(self._copy_log(supervisor.stderr))
        async for line in supervisor.stdout:
            self._on_exit(*json.loads(line))
        with suppress(ProcessLookupError, PermissionError):  # If it was killed itself, it could not clean up.
            os.killpg(supervisor.pid, signal.SIGKILL)
        shutil.rmtree(self.scratch, ignore_errors=True)
        await logging
        self._on_exit(SUPERVISOR, await supervisor.wait())

    async def _copy_log(self, stream: asyncio.StreamReader) -> None:
        while text := await stream.read(2**16):
            self._log(text)


def _allow_open_files(wanted: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < wanted:
        raise InputError(f"this network needs {wanted} open files, but the limit is {hard}. Raise `ulimit -Hn`.")
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
