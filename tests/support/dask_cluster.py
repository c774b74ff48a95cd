"""A real Dask scheduler and two workers: on loopback, or each on a host of its own."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import psutil

from support import TRUSTMESH, require, wait_until
from support.namespaces import ip, namespaces
from support.processes import alive
from trustmesh.broker.local import free_port

DASK = [sys.executable, "-m", "dask"]


class DaskCluster:
    """`hosts` has the namespace and the address of the head, which is the user's machine, and of each worker."""

    def __init__(self, folder, stack, hosts, hidden, environment):
        self._folder, self._stack, self._hidden = folder, stack, hidden
        self._environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)} | environment
        self.head, *self.hosts = hosts
        self.address = f"tcp://{self.head[1]}:{free_port()}"
        self.scheduler = self._start("scheduler", on(self.head), "scheduler", "--host", self.address)
        self.workers = [self.start_worker(number) for number in range(len(self.hosts))]
        wait_until(lambda: len(re.findall("Starting worker compute stream", self.logs())) >= len(self.hosts))

    def start_worker(self, number):
        host = self.hosts[number]
        hide = ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', self._hidden] if host[0] and self._hidden else []
        options = self.address, "--host", host[1], "--nthreads=1", "--no-nanny"
        return self._start(f"worker-{number}", [*on(host), *hide], "worker", *options)

    def command(self, *arguments):
        """`trustmesh` on the head."""
        return [*on(self.head), *TRUSTMESH, *map(str, arguments)]

    def cut_off(self, number):
        ip(f"-n {self.hosts[number][0]} link set cable down")

    def guests(self, number=None):
        """The processes that trustmesh has on the workers, supervisors first."""
        workers = self.workers if number is None else [self.workers[number]]
        return [guest for worker in workers if worker.poll() is None for guest in worker.children(recursive=True)]

    def logs(self):
        return "".join(log.read_text(errors="replace") for log in self._folder.glob("*.log"))

    def _start(self, name, prefix, *arguments):
        with (self._folder / f"{name}.log").open("ab") as log:
            command = [*prefix, *DASK, *arguments, "--no-dashboard"]
            if arguments[0] == "scheduler":  # It serves HTTP even without a dashboard.
                command += ["--dashboard-address", f"{self.head[1]}:0"]
            process = psutil.Popen(command, stdout=log, stderr=log, cwd=self._folder, env=self._environment)
        self._stack.callback(_end, process)
        return process


def on(host):
    """`ip netns exec` gives a command mounts of its own, too."""
    return ["ip", "netns", "exec", host[0]] if host[0] else []


def _end(process):
    with suppress(psutil.NoSuchProcess):
        guests = process.children(recursive=True)
        process.kill()
        process.wait()
        wait_until(lambda: not any(map(alive, guests)))


@contextmanager
def dask_cluster(folder: Path, *, apart=False, hidden=None, environment=None):
    """Workers that are `apart` have network namespaces on a bridge, and do not see the folder `hidden`."""
    require(find_spec("distributed"), "Dask")
    folder.mkdir(exist_ok=True)
    with ExitStack() as stack:
        hosts = [(None, "127.0.0.1")] * 3
        if apart:
            head, *others = names = stack.enter_context(namespaces("head", "one", "two"))
            hosts = [(name, f"192.0.2.{number}") for number, name in enumerate(names, 1)]  # Reserved for examples.
            ip(f"-n {head} link add cable type bridge")
            for number, name in enumerate(others):
                ip(f"-n {head} link add port{number} type veth peer name cable netns {name}")
                ip(f"-n {head} link set port{number} master cable up")
            for name, address in hosts:
                ip(f"-n {name} address add {address}/24 dev cable")
                ip(f"-n {name} link set cable up")
        yield DaskCluster(folder, stack, hosts, hidden, environment or {})


def finished(command, status=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done
