import os
import signal
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import psutil
import pytest

from support import ROOT, TRUSTMESH, long, require, trustmesh, wait_until
from support.processes import alive
from trustmesh.orchestrator import InputError, load_scenario, simulate, simulate_all
from trustmesh.orchestrator.pool import Pool
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.simulation import Simulation, Workers

SCENARIOS = [
    load_scenario("paper", {"rounds": 40, "attack.schedule": schedule, "faults.loss": 0.1})
    for schedule in ("always", "fading", "stationary")
]


def assert_same_as_alone(results):
    for scenario, result in zip(SCENARIOS, results, strict=True):
        alone = simulate(scenario, runs=3)
        np.testing.assert_equal((result.metrics, result.final), (alone.metrics, alone.final))


@pytest.mark.parametrize("workers", [1, 2])
def test_results_do_not_depend_on_local_workers(workers):
    assert_same_as_alone(simulate_all(SCENARIOS, runs=3, workers=workers))


@pytest.mark.parametrize("scenario", ["paper", "roaming"])
def test_the_runs_of_one_scenario_give_the_same_bits_in_any_order(scenario, monkeypatch):
    class Backwards(Pool):
        size = 3

        def start(self, job, tasks):
            self.answers = list(super().start(job, tasks))
            return reversed(self.answers)

    monkeypatch.setattr(sys.modules[Simulation.__module__], "_LINKS_PER_BATCH", 400)
    monkeypatch.setattr("trustmesh.orchestrator.simulation.workers.open_pool", lambda *_: nullcontext(study))
    scenario, command, study = load_scenario(scenario, {"rounds": 30}), Backwards(), Backwards()
    alone, shared = simulate(scenario, runs=15), Simulation(prepare(scenario), 15)
    shared.run(pool=command)
    for result in (shared.result(), *simulate_all([scenario], runs=15, workers=3)):
        fields = ("metrics", "final", "settled_rounds", "tracking", "complete")
        np.testing.assert_equal(*([getattr(it, field) for field in fields] for it in (result, alone)))
    assert len(command.answers) > 3 and sum(bool(share.batches) for _, share in study.answers) > 3


def test_simulate_writes_the_same_files_on_two_cores(tmp_path):
    for workers in "12":
        trustmesh(
            "simulate", "--runs=300", "--set=rounds=30", "--record", "--workers", workers, "--out", tmp_path / workers
        )
    for name in ("metrics.csv", "runs.csv", "values.csv"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


@pytest.mark.parametrize("workers", [None, 2])
def test_a_script_that_simulates_one_scenario_needs_no_main_guard(tmp_path, workers):
    script = f"from trustmesh.orchestrator import *\nprint(simulate_all([load_scenario()], runs=2, {workers=})[0].runs)"
    (tmp_path / "study.py").write_text(script)
    assert subprocess.run([sys.executable, tmp_path / "study.py"], capture_output=True).stdout == b"2\n"


@pytest.mark.parametrize("workers", ["threads", long("processes")])
def test_a_dask_cluster_does_the_work_and_gives_the_same_results(workers):
    try:
        from distributed import LocalCluster
    except ImportError:
        require(False, "Dask")
    on_loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=workers == "processes", **on_loopback) as cluster:
        assert_same_as_alone(simulate_all(SCENARIOS, runs=3, scheduler=cluster.scheduler_address))
        assert cluster.scheduler.n_tasks > len(SCENARIOS)
        hopeless = SCENARIOS[0].replace({"network.kind": "geometric", "network.radius": 0.01})
        with pytest.raises(InputError, match="not connected"):
            simulate_all([hopeless], scheduler=cluster.scheduler_address)
        slow = SCENARIOS[0].replace({"rounds": 1000})
        with pytest.raises(ConnectionError, match="dropped a job"):
            Workers(1, scheduler=cluster.scheduler_address).results([slow] * 200, cluster.close)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"workers": 0}, "workers = 0"),
        ({"runs": 0}, "runs = 0"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:8786"}, "either workers or a scheduler"),
    ],
)
def test_impossible_workers_are_refused(options, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate_all(SCENARIOS, **options)


@pytest.mark.parametrize("ending", ["ctrl-c", "parent killed", long("worker killed")])
def test_no_process_outlives_an_interrupted_study(ending, tmp_path):
    command = [*TRUSTMESH, "compare", "--workers=2", "--runs=100000", f"--out={tmp_path}"]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as study:

        def workers():
            return [child for child in study.children() if "--multiprocessing-fork" in child.cmdline()]

        try:
            wait_until(lambda: len(workers()) == 2)
            children = study.children(recursive=True)
            if ending == "ctrl-c":
                os.killpg(study.pid, signal.SIGINT)
            else:
                wait_until(lambda: all(worker.num_threads() > 1 for worker in workers()))
                (study if ending == "parent killed" else workers()[0]).kill()
            errors = study.communicate(timeout=60)[1]
        finally:
            if study.poll() is None:
                study.kill()
    wait_until(lambda: not any(map(alive, children)))
    if ending != "parent killed":
        assert study.returncode == 1
        assert ("interrupted" if ending == "ctrl-c" else "a worker process died") in errors
        assert "Traceback" not in errors


@pytest.mark.long
def test_the_python_api_example_runs():
    done = subprocess.run([sys.executable, ROOT / "examples/study.py"], capture_output=True, text=True, check=True)
    *rows, last = done.stdout.splitlines()
    verdicts = {(words[0], words[3]): words[-1] for words in map(str.split, rows)}
    assert (verdicts["paper", "0.5"], verdicts["hardened", "0.5"]) == ("displaced", "agreed")
    assert last.endswith(f"round {simulate(load_scenario()).settled_round - 1}.")
