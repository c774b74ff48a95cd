"""Live runs on a Dask cluster: they compute what the simulator does, and however they end, nothing stays behind."""

import os
import re
import shutil
import signal
import subprocess
import tomllib
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from support import ROOT, long, read_csv, read_summary, settings, trustmesh, wait_until
from support.brokers import nats_cluster, own_mosquitto
from support.dask_cluster import dask_cluster, finished
from support.live import SMALL, TINY, mosquitto
from support.processes import alive
from trustmesh.broker.local import free_port
from trustmesh.broker.tls import ClientAuthority, issue_certificates
from trustmesh.orchestrator.live.scratch import find_operator_config

SHORT = settings(SMALL | {"rounds": 40, "protocol.start": 8, "timing.deadline": 20})
WATCHABLE = ["fleet", *settings({"network": '{kind="complete", legitimate=6, malicious=0}', "timing.deadline": 1})]
ENDLESS = settings(TINY | {"rounds": 100_000, "timing.period": 0.05})
EVERYTHING_LOGGED = {"DASK_LOGGING__DISTRIBUTED": "debug"}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """For the tests that leave a cluster whole."""
    with dask_cluster(tmp_path_factory.mktemp("cluster"), environment=EVERYTHING_LOGGED) as cluster:
        yield cluster


@pytest.fixture
def apart(tmp_path):
    mosquitto()
    (tmp_path / "own").mkdir()
    with dask_cluster(tmp_path / "cluster", apart=True, hidden=tmp_path / "own") as cluster:
        yield cluster


def run_on(cluster, out, *arguments):
    return cluster.command("run", *arguments, "--runtime=dask", "--scheduler", cluster.address, "--out", out)


def assert_equals_simulation(out):
    trustmesh("simulate", out, "--record", "--out", out.with_name("twin"), cwd=out.parent)
    for name in ("values.csv", "scores.csv"):
        assert (out / name).read_bytes() == (out.with_name("twin") / name).read_bytes()


def rounds(out):
    return len(read_csv(out / "metrics.csv")) if (out / "metrics.csv").exists() else 0


def events(out, kind):
    return {row["agent"]: row["detail"] for row in read_csv(out / "events.csv") if row["event"] == kind}


@contextmanager
def under_way(cluster, out, *arguments):
    """Six agents, some rounds in. Afterward, none of their processes and folders may be left."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(run_on(cluster, out, *arguments), process_group=0, **pipes) as run:
        try:
            wait_until(lambda: rounds(out) > 5 or run.poll() is not None)
            assert [len(cluster.guests(worker)) for worker in (0, 1)] == [1 + 3, 1 + 3]
            processes = cluster.guests() + run.children(recursive=True)
            folders = {Path(cluster.guests(worker)[0].cmdline()[4]) for worker in (0, 1)}
            assert all(map(Path.exists, folders))
            yield run
            wait_until(lambda: not any(map(alive, processes)) and not any(map(Path.exists, folders)))
        finally:
            if run.poll() is None:
                run.kill()


def ending(run, out, status):
    complaints = run.communicate(timeout=120)[1]
    assert run.returncode == status and "Traceback" not in complaints, complaints
    assert read_summary(out)["rounds"] == rounds(out) > 5
    return read_summary(out), complaints


def test_workers_on_other_hosts_need_none_of_the_users_files(apart, tmp_path):
    own = shutil.copytree(ROOT / "examples/plugin", tmp_path / "own", dirs_exist_ok=True)
    (own / "values.csv").write_text("agent,value\n" + "".join(f"{agent},{agent / 3}\n" for agent in range(11)))
    arguments = own / "scenario.toml", *SHORT, f"--set=values.path={own / 'values.csv'}", "--record"
    assert "also listens on 192.0.2.1" in finished(run_on(apart, own / "live", *arguments)).stderr
    assert_equals_simulation(own / "live")
    assert not apart.guests()


@pytest.mark.long
def test_workers_get_the_certificates_for_a_broker_of_ones_own(apart, tmp_path):
    own, port, server, clients = tmp_path / "own", free_port(), issue_certificates(["192.0.2.1"]), ClientAuthority()
    files = {"ca": server.authority, "server": server.certificate + server.key, "clients": clients.own_certificate()}
    for name, content in (files | {"client": clients.issue("me")}).items():
        (own / name).write_bytes(content)
    tls = "certfile server\nkeyfile server\ncafile clients\nrequire_certificate true"
    (own / "own.conf").write_text(f"user root\nallow_anonymous true\nlistener {port} 192.0.2.1\n{tls}\n")
    login = os.environ | {"TRUSTMESH_BROKER__CA_FILE": "ca", "TRUSTMESH_BROKER__CERT_FILE": "client"}
    with subprocess.Popen(["ip", "netns", "exec", apart.head[0], mosquitto(), "-c", "own.conf"], cwd=own) as broker:
        try:
            arguments = *SHORT, "--record", f"--broker=mqtts://192.0.2.1:{port}"
            finished(run_on(apart, own / "live", *arguments), cwd=own, env=login)
        finally:
            broker.kill()
    assert_equals_simulation(own / "live")


@pytest.mark.long
def test_a_broker_that_the_workers_cannot_reach_is_named(apart, tmp_path):
    assert "need Mosquitto here" in finished(run_on(apart, tmp_path / "a", "--broker=embedded"), status=2).stderr
    assert not (tmp_path / "a").exists()
    (tmp_path / "own.conf").write_text("user root\nallow_anonymous true\nlistener 1883 127.0.0.1\n")
    with subprocess.Popen(["ip", "netns", "exec", apart.head[0], mosquitto(), "-c", tmp_path / "own.conf"]) as broker:
        try:
            done = finished(run_on(apart, tmp_path / "b", "--broker=mqtt://127.0.0.1:1883"), status=1)
        finally:
            broker.kill()
    assert "cannot reach the broker at mqtt://127.0.0.1:1883" in done.stderr and not apart.guests()


def test_injection_works_and_ctrl_c_leaves_no_agent_and_no_password(shared, tmp_path, monkeypatch):
    mosquitto()
    secret = "a-password-0123456789"
    (tmp_path / "passwords").write_text(f"me:{secret}\n")
    subprocess.run(["mosquitto_passwd", "-U", tmp_path / "passwords"], check=True)
    monkeypatch.setenv("TRUSTMESH_BROKER__USERNAME", "me")
    monkeypatch.setenv("TRUSTMESH_BROKER__PASSWORD", secret)
    with (
        own_mosquitto(tmp_path, "allow_anonymous false", "password_file passwords") as url,
        under_way(shared, out := tmp_path / "out", *ENDLESS, "--broker", url) as run,
    ):
        assert tomllib.loads(find_operator_config(out).read_text())["broker"]["password"] == secret
        trustmesh("simulate", "--runs=100", "--set=rounds=5", "--scheduler", shared.address, "--out", tmp_path / "job")
        trustmesh("inject", "kill", "1", "--run", out)
        wait_until(lambda: len(shared.guests()) == 2 + 5)
        trustmesh("inject", "restart", "1", "--run", out)
        wait_until(lambda: "1" in events(out, "online"))
        assert len(shared.guests()) == 2 + 6
        assert not any(secret in " ".join(guest.cmdline()) for guest in shared.guests())
        os.killpg(run.pid, signal.SIGINT)
        summary, complaints = ending(run, out, 1)
        assert not shared.guests()
    assert summary["verdict"] == "incomplete" and "interrupted" in complaints
    assert "pass_orders" in shared.logs() and " - DEBUG - " in shared.logs()
    assert secret not in shared.logs() + complaints + (out / "run.log").read_text()


@pytest.mark.parametrize("loss", ["killed", long("cut off"), long("frozen")])
def test_the_agents_of_a_lost_worker_count_as_killed(apart, tmp_path, loss):
    out = tmp_path / "out"
    with under_way(apart, out, *WATCHABLE, "--pace=0.1", f"--set=rounds={100 if loss == 'killed' else 400}") as run:
        if loss == "cut off":
            apart.cut_off(1)
        else:
            apart.workers[1].send_signal(signal.SIGKILL if loss == "killed" else signal.SIGSTOP)
        killed = wait_until(lambda: len(found := events(out, "kill")) == 3 and found)
        replacement = apart.start_worker(1) if loss == "killed" else None
        refusal = finished(apart.command("inject", "restart", next(iter(killed)), "--run", out), status=2).stderr
        summary, _ = ending(run, out, 0)
    assert "gone for good" in refusal and all(
        re.search(r"worker tcp://192.0.2.3:\d+ is lost", it) for it in killed.values()
    )
    assert summary["verdict"] == "agreed" and summary["absent"] == sorted(killed)
    assert not (replacement and replacement.children())


@pytest.mark.long
@pytest.mark.parametrize("loss", ["killed", "frozen"])
def test_a_lost_scheduler_ends_the_run_with_its_rounds_saved(apart, tmp_path, loss):
    with under_way(apart, tmp_path / "out", *ENDLESS) as run:
        apart.scheduler.send_signal(signal.SIGKILL if loss == "killed" else signal.SIGSTOP)
        summary, complaints = ending(run, tmp_path / "out", 1)
    assert f"lost the Dask scheduler at {apart.address}" in complaints and summary["verdict"] == "incomplete"


@pytest.mark.long
def test_a_run_ends_when_it_has_lost_every_worker(apart, tmp_path):
    with under_way(apart, tmp_path / "out", *ENDLESS) as run:
        for worker in apart.workers:
            worker.kill()
        summary, complaints = ending(run, tmp_path / "out", 1)
    assert "no honest agent is left" in complaints and summary["verdict"] == "incomplete"
    assert "has no workers yet" in finished(run_on(apart, tmp_path / "later"), status=2).stderr


@pytest.mark.long
def test_the_workers_end_their_agents_when_the_orchestrator_is_killed_outright(shared, tmp_path):
    with under_way(shared, tmp_path / "out", *ENDLESS) as run:
        run.kill()
    assert all(map(alive, shared.workers))


@pytest.mark.long
def test_a_crash_on_a_worker_is_quoted(shared, tmp_path):
    rule = "from trustmesh.consensus import Update\nclass Broken(Update):\n    def step(*all): raise KeyError('oh')\n"
    (tmp_path / "own_rules").mkdir()
    (tmp_path / "own_rules/__init__.py").touch()
    (tmp_path / "own_rules/broken.py").write_text(rule)
    arguments = *SHORT, "--set=protocol.update=own_rules.broken:Broken"
    done = finished(run_on(shared, tmp_path / "out", *arguments), status=1, cwd=tmp_path)
    assert "ended with status 1" in done.stderr and "ends with: KeyError: 'oh'" in done.stderr
    assert not shared.guests()


@pytest.mark.long
def test_agents_spread_over_the_nodes_of_a_clustered_broker(shared, tmp_path):
    with nats_cluster(tmp_path, 3) as urls:
        broker, out = f"--broker={','.join(urls)}", tmp_path / "live"
        with under_way(shared, tmp_path / "endless", *ENDLESS, broker) as run:
            ports = [link.raddr.port for guest in shared.guests() for link in guest.net_connections("tcp")]
            run.terminate()
        finished(run_on(shared, out, *SHORT, "--record", "--agents-per-process=6", broker))
    assert sorted(f"mqtt://127.0.0.1:{port}" for port in ports) == sorted(urls * 2)
    assert_equals_simulation(out)


@pytest.mark.long
def test_a_node_that_is_not_there_is_named(tmp_path, open_broker):
    missing = f"mqtt://127.0.0.1:{free_port()}"
    done = trustmesh("run", *SHORT, "--broker", f"{open_broker},{missing}", "--out", tmp_path / "out", status=1)
    assert f"no broker at {missing}" in done.stderr
