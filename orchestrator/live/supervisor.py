"""The parent of a testbed's processes on one host. Run as a module, it takes JSON lines on standard input.

It loads the agent's code once and forks, so fifty agents start in a moment and share that memory. When
its input closes, which happens however the orchestrator ends, or when a lease that it was given
runs out, it kills them all and removes the folder that holds their credentials.
"""

import gc
import json
import os
import select
import shutil
import signal
import sys
import traceback
from contextlib import suppress
from typing import Any, NoReturn

from ...common.log import log_to_stderr
from . import entry_points
from .scratch import MODULES

_SIGNALS = {"pause": signal.SIGSTOP, "resume": signal.SIGCONT}


class Supervisor:
    def __init__(self) -> None:
        self._recipes: dict[str, dict[str, Any]] = {}
        self._pids: dict[str, int] = {}

    def serve(self) -> None:
        unread = b""
        while True:
            if select.select([0], [], [], 0.1)[0]:
                if not (chunk := os.read(0, 2**20)):
                    return
                *lines, unread = (unread + chunk).split(b"\n")
                for line in lines:
                    self._obey(**json.loads(line))
            self._report_exits()

    def kill_all(self) -> None:
        for pid in self._pids.values():
            os.kill(pid, signal.SIGKILL)
        for pid in self._pids.values():
            os.waitpid(pid, 0)

    def _obey(self, order: str, part: str = "", recipe: dict[str, Any] | None = None, seconds: int = 0) -> None:
        if recipe:
            self._recipes[part] = recipe
        if order == "lease":
            signal.alarm(seconds)
        elif part not in self._pids:
            if order == "start":
                self._pids[part] = os.fork() or _become(self._recipes[part])
        elif order == "kill":
            os.kill(self._pids[part], signal.SIGKILL)
            os.waitpid(self._pids.pop(part), 0)
        elif order in _SIGNALS:
            os.kill(self._pids[part], _SIGNALS[order])

    def _report_exits(self) -> None:
        while self._pids and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            part = next(part for part, pid in self._pids.items() if pid == ended[0])
            del self._pids[part]
            os.write(1, json.dumps([part, os.waitstatus_to_exitcode(ended[1])]).encode() + b"\n")


def _become(recipe: dict[str, Any]) -> NoReturn:
    """In the child: run a `command` in a `folder`, or `call` a function of `entry_points` with `arguments`."""
    status = 1
    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if "command" in recipe:
            os.chdir(recipe["folder"])
            os.execv(recipe["command"][0], recipe["command"])
        getattr(entry_points, recipe["call"])(*recipe["arguments"])
        status = 0
    except BaseException:
        sys.stderr.write(traceback.format_exc())  # In one piece, since its siblings may crash at the same time.
    finally:
        sys.stderr.flush()
        os._exit(status)


def main(scratch: str, *import_path: str) -> None:
    sys.path += [folder for folder in import_path if folder not in sys.path]  # A user's own rules live there.
    sys.path.insert(0, f"{scratch}/{MODULES}")
    for ending in (signal.SIGTERM, signal.SIGALRM):
        signal.signal(ending, signal.default_int_handler)
    log_to_stderr()
    gc.freeze()  # Or each child's first collection would copy every shared page.
    supervisor = Supervisor()
    try:
        with suppress(KeyboardInterrupt, BrokenPipeError):
            supervisor.serve()
    finally:
        signal.alarm(0)
        supervisor.kill_all()
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
