"""The tests' commands are forked where that changes nothing, and only there."""

import os
import subprocess
import sys

import psutil
import pytest

from support import TRUSTMESH, trustmesh


def is_forked(folder, **options):
    endless = [*TRUSTMESH, "simulate", "--runs=100000", f"--out={folder}"]
    with subprocess.Popen(endless, **options) as process:
        try:
            child = psutil.Process(process.pid)
            assert child.ppid() == os.getpid()
            return any(word.endswith("fork_server.py") for word in child.cmdline())
        finally:
            process.kill()


def test_a_command_is_a_forked_child_unless_its_environment_could_change_its_imports(tmp_path, pytestconfig):
    assert is_forked(tmp_path / "usual") == (sys.platform == "linux" and not pytestconfig.getoption("fresh"))
    assert not is_forked(tmp_path / "other", env=os.environ | {"PYTHONPATH": "elsewhere"})


@pytest.mark.fresh
def test_a_fresh_test_forks_nothing(tmp_path):
    assert not is_forked(tmp_path)


def test_a_forked_command_says_what_a_new_interpreter_says(tmp_path):
    forked = trustmesh("report", ".", cwd=tmp_path, status=2)
    fresh = trustmesh("report", ".", cwd=tmp_path, status=2, env=os.environ | {"PYTHONPATH": "elsewhere"})
    assert (forked.stdout, forked.stderr) == (fresh.stdout, fresh.stderr)
