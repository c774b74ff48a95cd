"""Hosts of a test's own, joined by nothing to this machine's network."""

import os
import shutil
import subprocess
from contextlib import contextmanager

from support import require


def ip(command):
    return subprocess.run(["ip", *command.split()], capture_output=True, check=True)


@contextmanager
def namespaces(*labels):
    """Yields their names. Each has only its loopback."""
    require(shutil.which("ip") and os.geteuid() == 0, "root and iproute2")
    names = [f"trustmesh-{os.getpid()}-{label}" for label in labels]
    try:
        for name in names:
            require(subprocess.run(["ip", "netns", "add", name]).returncode == 0, "network namespaces")
            ip(f"-n {name} link set lo up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)
