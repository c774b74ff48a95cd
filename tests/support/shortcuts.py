"""A pytest plug-in that spares tests two costs, unless they are marked `fresh` or pytest is given `--fresh`.

- `python -m trustmesh...` and the examples are forked from an interpreter that has done the imports, on Linux. Each is
  still a child process, with its own streams, signals and exit status.
- Figures are left blank.
"""

import ctypes
import inspect
import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from support import ROOT, blank_figures
from support.fork_server import MAX_REQUEST_BYTES

_PR_SET_CHILD_SUBREAPER = 36
_READ_AFTER_IMPORTS = ("TRUSTMESH_", "PYTEST_")
_SCRIPT_FOLDERS = (ROOT / "examples", ROOT / "tests/support")
_BEYOND_A_FORK = ("executable", "preexec_fn", "pass_fds", "shell", "uid", "gid", "gids")
_PIPE_ENDS = ("p2cread", "p2cwrite", "c2pread", "c2pwrite", "errread", "errwrite")
_execute_child = subprocess.Popen._execute_child


def _adopt_orphans(adopt):
    """Whether the system can."""
    return sys.platform == "linux" and ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, int(adopt), 0, 0, 0) == 0


def _read_at_start(environment):
    return {key: value for key, value in environment.items() if not key.startswith(_READ_AFTER_IMPORTS)}


class ForkServer:
    def __init__(self):
        self._environment = _read_at_start(os.environ)
        self._lock = threading.RLock()
        self._process = None

    def start_child(self, process, *arguments):
        """Takes the place of the step in which `Popen` forks and executes, so that asyncio's processes count too."""
        call = inspect.signature(_execute_child).bind(process, *arguments).arguments
        if not (request := self._request_for(call)):
            return _execute_child(process, *arguments)
        given = call["p2cread"], call["c2pwrite"], call["errwrite"]
        process.pid = self._fork(request, [number if end == -1 else end for number, end in enumerate(given)])
        process._child_created = True
        return process._close_pipe_fds(*map(call.get, _PIPE_ENDS))

    def close(self):
        if self._process:
            self._line.close()
            self._process.wait()

    def _request_for(self, call):
        """None if a fork could behave differently from a new interpreter."""
        if not isinstance(call["args"], list | tuple) or call["umask"] >= 0 or any(map(call.get, _BEYOND_A_FORK)):
            return None
        program, *words = map(os.fsdecode, call["args"])
        environment = dict(os.environ if call["env"] is None else call["env"])
        if program != sys.executable or _read_at_start(environment) != self._environment:
            return None
        folder, safe_path = Path(call["cwd"] or ".").absolute(), words[:1] == ["-P"]
        match words[safe_path:]:
            case ["-m", module, *rest] if module.startswith("trustmesh.") and not (folder / "trustmesh").exists():
                arguments, is_module, home = [module, *rest], True, folder
            case [script, *rest] if any(map(Path(script).is_relative_to, _SCRIPT_FOLDERS)):
                arguments, is_module, home = [script, *rest], False, Path(script).parent
            case _:
                return None
        request = {
            "arguments": arguments,
            "is_module": is_module,
            "path": [] if safe_path else [str(home)],
            "folder": str(folder),
            "environment": environment,
            "new_session": call["start_new_session"],
            "group": call["process_group"],
        }
        message = json.dumps(request, default=os.fsdecode).encode()
        return message if len(message) <= MAX_REQUEST_BYTES and folder.is_dir() else None

    def _fork(self, request, streams):
        with self._lock:
            if not self._process:
                self._start()
            _adopt_orphans(True)
            try:
                socket.send_fds(self._line, [request], streams)
                return int(self._line.recv(32))
            finally:
                _adopt_orphans(False)

    def _start(self):
        """It ends when the line closes, however this process ends."""
        self._line, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", Path(__file__).with_name("fork_server.py"), str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env=self._environment,
                pass_fds=[theirs.fileno()],
            )


_SERVER = pytest.StashKey[ForkServer]()


@contextmanager
def _taken(server):
    with pytest.MonkeyPatch.context() as patch:
        blank_figures.use(patch)
        if _adopt_orphans(False):
            patch.setattr(subprocess.Popen, "_execute_child", lambda *call: server.start_child(*call))
        yield


def pytest_addoption(parser):
    parser.addoption("--fresh", action="store_true", help="Treat every test as marked `fresh`.")


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop(session):
    server = session.stash[_SERVER] = ForkServer()
    try:
        return (yield)
    finally:
        server.close()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A hook, since a fixture would come after those of a wider scope."""
    if item.config.getoption("fresh") or any(map(item.get_closest_marker, ("fresh", "docker", "install"))):
        return (yield)
    with _taken(item.session.stash[_SERVER]):
        return (yield)
