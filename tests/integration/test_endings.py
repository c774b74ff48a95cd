"""However a run ends, it says why, keeps its finished rounds, and leaves no process."""

import os
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from support import TRUSTMESH, read_csv, read_summary, settings, trustmesh, wait_until
from support.live import TINY, mosquitto
from support.processes import alive

ENDLESS = settings(TINY | {"rounds": 100_000, "timing.period": 0.05})


@contextmanager
def under_way(out):
    """`trustmesh run`, some rounds in. Afterward, none of its processes or credentials may be left."""
    command = [*TRUSTMESH, "run", *ENDLESS, "--out", out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0) as run:
        try:
            wait_until(lambda: (out / "metrics.csv").exists() and len(read_csv(out / "metrics.csv")) > 5)
            parts = psutil.Process(run.pid).children(recursive=True)
            assert len(parts) == 6 + 3  # The agents, the broker, the trust service and their supervisor.
            scratch = Path(parts[0].cmdline()[4])
            assert (scratch / "operator.toml").exists()
            yield run
            wait_until(lambda: not any(map(alive, parts)))
            assert not scratch.exists()
        finally:
            run.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_is_saved_as_incomplete(tmp_path, number):
    with under_way(tmp_path) as run:
        os.killpg(run.pid, number)
        printed, complaints = run.communicate(timeout=60)
    assert run.returncode == 1
    assert "interrupted" in complaints and "Traceback" not in complaints
    assert "incomplete: The run ended early" in printed
    summary = read_summary(tmp_path)
    assert summary["verdict"] == "incomplete"
    assert summary["rounds"] == len(read_csv(tmp_path / "metrics.csv")) > 5


def test_a_testbed_ends_when_its_orchestrator_is_killed_outright(tmp_path):
    with under_way(tmp_path) as run:
        os.killpg(run.pid, signal.SIGKILL)
    assert read_summary(tmp_path)["verdict"] == "incomplete"


def test_a_run_ends_when_its_supervisor_is_killed_outright(tmp_path):
    with under_way(tmp_path) as run:
        psutil.Process(run.pid).children()[0].kill()
        complaints = run.communicate(timeout=60)[1]
    assert run.returncode == 1
    assert "supervises the testbed has ended" in complaints


def test_a_broker_that_never_comes_up_is_named(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"mqtt://127.0.0.1:{unused.getsockname()[1]}"
        done = trustmesh("run", "--broker", url, "--out", tmp_path, status=1)
    assert f"no broker at {url} after 10 s: nothing listens there" in done.stderr
    assert read_summary(tmp_path)["verdict"] == "incomplete"


def test_a_broker_that_crashes_is_quoted(tmp_path):
    broken = tmp_path / "mosquitto"
    works_once = f'mkdir "$0.used" 2>/dev/null && exec {mosquitto()} "$@"'  # So that its trial start succeeds.
    broken.write_text(f"#!/bin/sh\n{works_once}\necho no such option >&2\nexit 3\n")
    broken.chmod(0o755)
    done = trustmesh("run", "--out", tmp_path / "out", status=1, env=os.environ | {"TRUSTMESH_MOSQUITTO": str(broken)})
    assert "broker ended with status 3" in done.stderr and "no such option" in done.stderr
    assert read_summary(tmp_path / "out")["verdict"] == "incomplete"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--broker", "http://127.0.0.1"], "should look like mqtt://HOST:PORT"),
        (["--broker", "mqtt://me:secret@127.0.0.1"], "give it as username and password"),
        (["--broker", "mosquitto,mqtt://127.0.0.1"], "should look like mqtt://HOST:PORT"),
        (["--broker", "mqtt://127.0.0.1:1883,127.0.0.1:1884"], "should look like mqtt://HOST:PORT"),
        (["--runtime", "dask"], "--runtime dask and --scheduler go together"),
        (["--scheduler", "tcp://127.0.0.1:8786"], "--runtime dask and --scheduler go together"),
        (["--set", "protocol.kapa=3"], "Did you mean protocol.kappa?"),
        (["--set", "network.legitimate=20000", "--set", "network.malicious=0"], "above the live limit"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(tmp_path, arguments, cause):
    done = trustmesh("run", *arguments, "--out", tmp_path / "out", status=2)
    assert cause in done.stderr and "secret" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_inject_changes_a_running_testbed(tmp_path):
    with under_way(tmp_path) as run:
        at_once = [["compromise", "2", "--set", "attack.send=low"], ["faults", "--set", "faults.loss=0.1"]]
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda words: trustmesh("inject", *words, "--run", tmp_path), at_once))
        assert "there is no agent 'nobody'" in trustmesh("inject", "kill", "nobody", "--run", tmp_path, status=2).stderr
        trustmesh("inject", "restart-broker", "--run", tmp_path)
        run.terminate()
    events = [(row["event"], row["agent"], row["detail"]) for row in read_csv(tmp_path / "events.csv")]
    assert sorted(events[:2]) == [("compromise", "2", "always, sending low"), ("faults", "", '{"loss": 0.1}')]
    assert "no testbed is running" in trustmesh("inject", "heal", "--run", tmp_path, status=2).stderr
