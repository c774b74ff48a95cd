"""Loads the product once, and forks a process for each request of `support.shortcuts`. Run as a script."""

import atexit
import gc
import json
import os
import runpy
import socket
import sys
import threading
import traceback
from importlib import import_module
from pathlib import Path

PRELOADED = [
    "trustmesh.orchestrator.cli.commands",
    "trustmesh.orchestrator.cli.live",
    "trustmesh.orchestrator.live.entry_points",
    "trustmesh.orchestrator.live.local",
    "networkx",
    "scipy.sparse.csgraph",
    "scipy.special",
]
MAX_REQUEST_BYTES = 2**17


def serve(line):
    """Returns only in a forked process, with its request."""
    while True:
        message, streams, *_ = socket.recv_fds(line, MAX_REQUEST_BYTES, 3)
        if not message:
            os._exit(0)
        ready, say_ready = os.pipe()
        if not (go_between := os.fork()):
            if os.fork():
                os._exit(0)  # The orphan goes to the test's process, which can then wait for it.
            settle_in(request := json.loads(message), streams)
            os.write(say_ready, str(os.getpid()).encode())
            for descriptor in (ready, say_ready, line.detach(), *streams):
                os.close(descriptor)
            return request
        for descriptor in (say_ready, *streams):
            os.close(descriptor)
        os.waitpid(go_between, 0)
        line.send(os.read(ready, 32) or b"failed")
        os.close(ready)


def settle_in(request, streams):
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    if request["new_session"]:
        os.setsid()
    if request["group"] >= 0:
        os.setpgid(0, request["group"])
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])


def run(request):
    """As the interpreter would, and returns the exit status."""
    sys.path[:0], sys.argv[:] = request["path"], request["arguments"]
    try:
        if request["is_module"]:
            runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
        else:
            runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as end:
        if isinstance(end.code, int | None):
            return end.code or 0
        print(end.code, file=sys.stderr)
        return 1
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


if __name__ == "__main__":
    gc.disable()
    for name in PRELOADED:
        import_module(name)
    sys.modules.update(runpy.run_path(str(Path(__file__).with_name("blank_figures.py")))["MODULES"])
    gc.freeze()  # Or each child's first collection would copy every shared page.
    gc.enable()
    status = run(serve(socket.socket(fileno=int(sys.argv[1]))))
    try:  # An ordinary exit, without taking the modules apart, which costs more than most commands.
        threading._shutdown()
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)
