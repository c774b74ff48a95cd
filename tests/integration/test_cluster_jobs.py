"""`stress` and `simulate` on a Dask cluster give what one process does, whatever happens to the cluster."""

import os
import re
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager

import pytest

from support import read_csv, read_summary, trustmesh, wait_until
from support.dask_cluster import dask_cluster, finished
from trustmesh.broker.local import free_port

STRESS = "stress", "--set=rounds=20", "--set=network.malicious=0"


@pytest.fixture
def cluster(tmp_path):
    (tmp_path / "own").mkdir()
    with dask_cluster(tmp_path / "cluster", apart=True, hidden=tmp_path / "own") as cluster:
        yield cluster


def saved(out):
    return max((out / "histories.jsonl").read_text().count("\n") - 1, 0) if (out / "histories.jsonl").exists() else 0


@contextmanager
def started(command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0) as it:
        try:
            yield it
        finally:
            it.kill()


def test_results_equal_those_of_one_process_and_need_no_shared_file(cluster, tmp_path):
    own = tmp_path / "own"
    (own / "ring.csv").write_text("a,b\nb,c\nc,d\nd,a\n")
    (own / "ring.toml").write_text(
        'rounds = 20\n[network]\npath = "ring.csv"\nmalicious = 0\n[protocol]\nupdate = "flow"\n'
    )
    for command, file in (("stress", "--seeds=3"), "summary.json"), (("simulate", "--runs=7000"), "runs.csv"):
        trustmesh(*command, own / "ring.toml", "--workers=1", "--out=alone", "--overwrite", cwd=own)
        finished(cluster.command(*command, own / "ring.toml", "--scheduler", cluster.address), cwd=own)
        [shared] = own.glob(f"runs/*{'stress' if 'stress' in command else 'ring'}")
        assert (shared / file).read_bytes() == (own / "alone" / file).read_bytes()


@pytest.mark.long
@pytest.mark.parametrize("mishap", ["a killed worker", "a lost scheduler", "ctrl-c"])
def test_a_campaign_ends_with_the_same_digest_after(cluster, tmp_path, mishap):
    out, seeds = tmp_path / "out", "--seeds=16"
    with started(cluster.command(*STRESS, seeds, "--scheduler", cluster.address, "--out", out)) as stress:
        wait_until(lambda: saved(out))
        if mishap == "ctrl-c":
            os.killpg(stress.pid, signal.SIGINT)
        else:
            (cluster.workers[0] if "worker" in mishap else cluster.scheduler).kill()
        complaints = stress.communicate(timeout=120)[1]
    assert "Traceback" not in complaints and stress.returncode == ("worker" not in mishap), complaints
    if stress.returncode:
        assert ("interrupted" if mishap == "ctrl-c" else "scheduler is gone") in complaints
        assert f"again with --out {out}" in complaints and 0 < read_summary(out)["seeds"] == saved(out) < 16
        trustmesh(*STRESS, seeds, "--out", out)
    trustmesh(*STRESS, seeds, "--out", tmp_path / "alone")
    assert read_summary(out) == read_summary(tmp_path / "alone") and saved(out) == 16


@pytest.mark.long
def test_simulate_saves_its_finished_runs_when_the_scheduler_is_lost(cluster, tmp_path):
    out = tmp_path / "out"
    with started(cluster.command("simulate", "--runs=50000", "--scheduler", cluster.address, "--out", out)) as simulate:
        wait_until(lambda: (out / "metrics.csv").exists() and len(read_csv(out / "metrics.csv")) == 200)
        cluster.scheduler.kill()
        complaints = simulate.communicate(timeout=120)[1]
    assert simulate.returncode == 1 and "scheduler is gone" in complaints and "Traceback" not in complaints
    assert read_summary(out)["verdict"] == "incomplete" and read_summary(out)["runs"] == len(read_csv(out / "runs.csv"))


@pytest.mark.long
def test_a_worker_that_lacks_the_users_rule_or_has_imported_an_older_one_is_refused(tmp_path):
    (rule := tmp_path / "mine.py").write_text("from trustmesh.consensus.updates.flow import Flow as Mine\n")
    with dask_cluster(tmp_path / "cluster") as cluster:
        options = "--set=protocol.update=mine:Mine", "--scheduler", cluster.address, "--out=out", "--overwrite"
        simulate, sweep = ("simulate", "--runs=200", "--set=rounds=30"), ("sweep", "--vary=seed=1,2")
        assert "cannot import your module mine" in trustmesh(*STRESS, *options, status=2, cwd=tmp_path).stderr
        shutil.copy(rule, tmp_path / "cluster")
        trustmesh(*simulate, *options, cwd=tmp_path)
        rule.write_text(f"{rule.read_text()}Mine.edited = True\n")
        shutil.copy(rule, tmp_path / "cluster")
        for command in (simulate, (*sweep, "--out=swept")):
            done = trustmesh(*command[:1], *options, *command[1:], status=2, cwd=tmp_path)
            assert "has another version of your module mine" in done.stderr
    assert read_summary(tmp_path / "out")["verdict"] != "incomplete"


@pytest.mark.long
def test_what_is_no_scheduler_is_refused_without_a_traceback(tmp_path):
    with dask_cluster(tmp_path / "cluster") as cluster, socket.create_server(("127.0.0.1", 0)) as mute:
        worker = re.search(r"Start worker at: +(\S+)", cluster.logs())[1]
        others = [f"127.0.0.1:{mute.getsockname()[1]}", cluster.address.replace("tcp", "tls"), worker]
        for address in ("", "127.0.0.1", "127.0.0.1:abc", cluster.address.replace("tcp", "http"), *others):
            assert "cannot reach a Dask" in trustmesh(*STRESS, "--scheduler", address, status=2, cwd=tmp_path).stderr


@pytest.mark.long
def test_a_worker_with_another_release_is_named(tmp_path):
    (older := tmp_path / "older/trustmesh-0.1.0.dist-info").mkdir(parents=True)
    (older / "METADATA").write_text("Name: trustmesh\nVersion: 0.1.0\n")
    with dask_cluster(tmp_path / "other", environment={"PYTHONPATH": str(older.parent)}) as cluster:
        assert (
            "has trustmesh 0.1.0" in trustmesh(*STRESS, "--scheduler", cluster.address, status=2, cwd=tmp_path).stderr
        )


@pytest.mark.long
@pytest.mark.parametrize("command", [["stress"], ["simulate"], ["run", "--runtime=dask"]], ids=lambda it: it[0])
def test_a_wrong_address_loses_no_earlier_result(command, tmp_path):
    (tmp_path / "replay.jsonl").write_text("earlier")
    arguments = "--scheduler", f"tcp://127.0.0.1:{free_port()}", "--out", tmp_path, "--overwrite"
    assert "cannot reach a Dask scheduler" in trustmesh(*command, *arguments, status=2).stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
