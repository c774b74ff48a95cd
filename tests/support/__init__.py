"""Helpers shared by the tests. They need only pytest, since the ROS 2 checks run with nothing else."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TRUSTMESH = [sys.executable, "-m", "trustmesh.orchestrator"]


def require(available, what):
    """Skip where `what` is missing, except in CI, where nothing may go untested."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def long(*values, **options):
    """A case of a parametrized test that only `make test-long` runs."""
    return pytest.param(*values, marks=pytest.mark.long, **options)


def trustmesh(*arguments, status=0, timeout=180, **options):
    """Run the command as a user would, and check its exit status."""
    done = subprocess.run(
        [*TRUSTMESH, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def settings(changes):
    """`--set` arguments for a dict of dotted keys."""
    return [f"--set={key}={value}" for key, value in changes.items()]


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text(encoding="utf-8"))


def wait_until(condition, timeout=60):
    """Poll until `condition` returns something true, and return that."""
    give_up = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < give_up, f"still false after {timeout} s: {condition}"
        time.sleep(0.02)
    return result
