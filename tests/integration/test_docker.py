"""The real compose files and the Docker runtime, on a Docker engine."""

import json
import os
import re
import secrets
import shutil
import signal
import time
import urllib.request
from contextlib import contextmanager

import pytest

from support import ROOT, read_csv, read_summary, require, settings, trustmesh, wait_until
from support.containers import base_image, shell, succeeds
from support.deployed import RING, assert_equals_simulation, deploy, started
from trustmesh.broker.local import free_port

pytestmark = pytest.mark.docker

IMAGE = "trustmesh:test"
PATIENCE = 400
USER = 4321 if os.geteuid() == 0 else os.geteuid()


@pytest.fixture(scope="module")
def environment():
    base = base_image()
    shell("docker", "build", "--build-arg", f"BASE_IMAGE={base}", "--tag", IMAGE, ROOT)
    return os.environ | {"TRUSTMESH_BASE_IMAGE": base, "TRUSTMESH_IMAGE": IMAGE, "COMPOSE_HTTP_TIMEOUT": str(PATIENCE)}


def eventually(condition):
    """Polls slowly, because asking the engine costs more than a round does."""
    return wait_until(lambda: condition() or time.sleep(0.5), PATIENCE)


def inspect(label):
    ids = shell("docker", "ps", "--all", "--quiet", "--filter", f"label={label}").split()
    return json.loads(shell("docker", "inspect", *ids)) if ids else []


def rounds_in(results):
    return len(read_csv(results / "metrics.csv")) if (results / "metrics.csv").exists() else 0


class Project:
    def __init__(self, folder, environment):
        self.folder, self.name, self.dashboard_port = folder, f"trustmesh-test-{secrets.token_hex(3)}", free_port()
        self._environment = environment | {"TRUSTMESH_DASHBOARD_PORT": str(self.dashboard_port)}
        self._program = ["docker", "compose"] if succeeds("docker", "compose", "version") else ["docker-compose"]
        require(succeeds(*self._program, "version"), "Docker Compose")

    def compose(self, *arguments):
        return shell(*self._program, "--project-name", self.name, *arguments, cwd=self.folder, env=self._environment)

    def containers(self):
        found = inspect(f"com.docker.compose.project={self.name}")
        return {container["Config"]["Labels"]["com.docker.compose.service"]: container for container in found}

    def run_in(self, service, *command, **options):
        return shell("docker", "exec", self.containers()[service]["Id"], *command, **options)

    def up(self):
        """Returns the folder of the new run."""
        earlier = set(self.folder.glob("runs/compose/*"))
        self.compose("up", "--detach")
        return eventually(lambda: set(self.folder.glob("runs/compose/*")) - earlier).pop()

    def wait_for_verdict(self, results):
        eventually(lambda: "The honest agents" in self.compose("logs", "orchestrator"))
        return read_summary(results)

    def states(self):
        return {name: container["State"] for name, container in self.containers().items()}

    def wait_until_healthy(self, *services):
        def healthy():
            states = self.states()
            return all(states[name]["Health"]["Status"] == "healthy" for name in services)

        eventually(healthy)


@contextmanager
def project_in(folder, environment):
    project = Project(folder, environment)
    try:
        yield project
    finally:
        print(project.compose("logs", "--tail=10"))
        project.compose("down", "--volumes")
    assert not project.containers()


def test_the_root_compose_file_runs_in_a_fresh_clone_and_again_after_down(tmp_path, environment):
    for name in shell("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0")[:-1]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    if os.geteuid() == 0:
        shell("chown", "--recursive", f"{USER}:{USER}", tmp_path)
    cloned_image = f"{IMAGE}-clone"
    succeeds("docker", "rmi", cloned_image)  # So that `up` has to build it.
    with project_in(tmp_path, environment | {"TRUSTMESH_IMAGE": cloned_image}) as project:
        first = project.up()
        containers = project.containers()
        agents = [name for name in containers if name.startswith("agent-")]
        assert len(agents) == 12
        for name in containers.keys() - {"setup"}:
            assert containers[name]["Config"]["User"] == "10001:10001"
            volumes = [mount["Name"] for mount in containers[name]["Mounts"] if mount["Type"] == "volume"]
            assert volumes == [f"{project.name}_{name}"]
        own_files = ["agent.toml", "install.sh", "trustmesh-agent-0.service"]
        assert project.run_in("agent-0", "ls", "/config").split() == own_files
        networks = {name: one["NetworkSettings"]["Networks"].keys() for name, one in containers.items()}
        assert {name for name in containers if networks[name] & networks["orchestrator"]} == {"broker", "orchestrator"}
        credentials = project.run_in("agent-0", "cat", "agent.toml")
        project.wait_until_healthy("broker", "orchestrator", "trust-service", *agents)
        project.wait_for_verdict(first)
        assert_equals_simulation(first)

        eventually(lambda: sum(state["Running"] for state in project.states().values()) == 2)
        for container in project.containers().values():
            assert (container["State"]["ExitCode"], container["RestartCount"]) == (0, 0)
        published = [port for one in containers.values() for port in (one["HostConfig"]["PortBindings"] or {}).values()]
        assert published == [[{"HostIp": "127.0.0.1", "HostPort": str(project.dashboard_port)}]]
        with urllib.request.urlopen(f"http://127.0.0.1:{project.dashboard_port}", timeout=60) as page:
            assert b"trustmesh" in page.read()

        project.compose("down")
        second = project.up()
        assert project.run_in("agent-0", "cat", "agent.toml") == credentials
        project.wait_for_verdict(second)
        assert_equals_simulation(second)

    as_user = {"user": USER, "group": USER, "extra_groups": []} if os.geteuid() == 0 else {}
    assert "agreed" in shell("cat", (first / "summary.json").relative_to(tmp_path), cwd=tmp_path, **as_user)
    shell("rm", "--recursive", "--force", "runs", cwd=tmp_path, **as_user)


def test_a_container_cut_off_the_network_rejoins_and_the_run_finishes(tmp_path, environment):
    deploy(tmp_path, RING | {"rounds": 400, "timing.period": 0.1, "timing.deadline": 2}, "--client-certs")
    with project_in(tmp_path, environment) as project:
        results = project.up()
        eventually(lambda: rounds_in(results) > 40)
        link = (f"{project.name}_mesh", project.containers()["agent-3"]["Id"])
        shell("docker", "network", "disconnect", *link)
        cut_at = rounds_in(results)
        eventually(lambda: rounds_in(results) > cut_at + 30)
        shell("docker", "network", "connect", *link)
        assert "done in round" in trustmesh("inject", "heal", "--config", tmp_path / "operator.toml").stdout
        assert "done in round" in project.run_in(
            "orchestrator", "trustmesh", "inject", "heal", "--config=operator.toml"
        )
        summary = project.wait_for_verdict(results)
    assert "3" in summary["timeouts"]["0"]
    assert (summary["verdict"], summary["absent"]) == ("agreed", [])


def test_a_field_deployment_keeps_its_state_across_down(tmp_path, environment):
    deploy(tmp_path, RING | {"network.legitimate": 3}, "--field")

    def saved_round():
        return json.loads(project.run_in("agent-0", "cat", "state.json"))["state"]["round"]

    with project_in(tmp_path, environment) as project:
        project.compose("up", "--detach")
        project.wait_until_healthy("agent-0", "agent-1", "agent-2")
        eventually(lambda: saved_round() > 50)
        project.compose("down")
        project.compose("up", "--detach", "agent-0")
        assert saved_round() > 50


def test_a_fleet_under_compose_changes_by_the_steps_that_the_command_prints(tmp_path, environment):
    changes = {"network.legitimate": 3, "protocol.update": "flow"}
    deploy(tmp_path, RING | changes, "--field", "--client-certs", "--websockets")

    def change(*arguments):
        advice = trustmesh("fleet", *arguments, "--dir", tmp_path, "--wait=4", status=1).stdout
        for step in re.findall(r"(?m)^ +docker compose (.*)", advice):
            project.compose(*step.split())

    def confirmed_by(names):
        eventually(lambda: f"Confirmed by {names}." in trustmesh("fleet", "confirm", "--dir", tmp_path).stdout)

    def starts():
        return [project.states()[name]["StartedAt"] for name in ("broker", "agent-0")]

    with project_in(tmp_path, environment) as project:
        project.compose("up", "--detach")
        confirmed_by("'0', '1', '2'")
        first_starts = starts()
        change("add", "new", "--neighbor=0", "--value=1")
        change("rotate", "1")
        change("remove", "2")
        confirmed_by("'0', '1', 'new'")
        assert "agent-2" not in project.containers()
        assert starts() == first_starts
    succeeds("docker", "volume", "rm", f"{project.name}_agent-2")


def test_a_signed_fleet_under_compose_takes_a_change_with_one_of_two_brokers(tmp_path, environment):
    brokers = "--port", free_port(), f"--broker=127.0.0.1:{free_port()}"
    trustmesh("fleet", "new", "a", "b", "--low=0", "--high=9", "--signed", "--tls", *brokers, "--dir", tmp_path)
    with project_in(tmp_path, environment) as project:
        project.compose("up", "--detach")
        project.wait_until_healthy("agent-a", "agent-b")
        project.compose("stop", "broker")
        assert "took the reading" in trustmesh("fleet", "read", "a", "5", "--wait=60", "--dir", tmp_path).stdout
        trustmesh("fleet", "set", "high=99", "--wait=0", "--dir", tmp_path, status=1)
        project.compose("run", "--rm", "setup")
        eventually(lambda: "Confirmed by 'a', 'b'." in trustmesh("fleet", "confirm", "--dir", tmp_path).stdout)
        project.run_in("agent-a", "test", "-w", ".", "-a", "-w", "members.signed")


def leftovers():
    listings = (["container", "ls", "--all"], ["network", "ls"])
    return {id for what in listings for id in shell("docker", *what, "--quiet", "--filter=label=trustmesh.run").split()}


@pytest.fixture
def nothing_left_behind():
    before = leftovers()
    yield before
    assert leftovers() <= before


def in_docker(results, changes):
    return ["run", "hardened", "--runtime=docker", *settings(RING | changes), "--out", results]


def test_the_docker_runtime_builds_its_image_and_equals_the_simulation(tmp_path, environment, nothing_left_behind):
    unbuilt = {key: value for key, value in environment.items() if key != "TRUSTMESH_IMAGE"}
    trustmesh(*in_docker(tmp_path, {"timing.deadline": 20}), env=unbuilt, timeout=1500)
    assert_equals_simulation(tmp_path)
    assert "agent-0: connected" in (tmp_path / "run.log").read_text()


def test_the_docker_runtime_kills_pauses_and_restarts(tmp_path, environment, nothing_left_behind):
    events = (
        '[{action="kill", agents=["0"], round=30, seconds=1}, {action="pause", agents=["1"], round=90, seconds=3},'
        ' {action="restart-broker", round=150}, {action="restart-trust", round=210}]'
    )
    changes = {"rounds": 400, "timing.period": 0.05, "timing.deadline": 4, "faults.events": events}
    trustmesh(*in_docker(tmp_path, changes), "--check", env=environment, timeout=PATIENCE)
    logged = {(row["event"], row["agent"]) for row in read_csv(tmp_path / "events.csv")}
    assert logged >= {("offline", "0"), ("online", "0"), ("resume", "1"), ("broker-back", ""), ("trust-back", "")}
    assert "lost the broker" in (tmp_path / "run.log").read_text()
    assert read_summary(tmp_path)["absent"] == []


@pytest.mark.parametrize("moment", ["starting", "running"])
def test_ctrl_c_removes_the_containers(tmp_path, environment, nothing_left_behind, moment):
    with started(*in_docker(tmp_path, {"rounds": 100_000, "timing.period": 0.1}), env=environment) as run:
        eventually(lambda: rounds_in(tmp_path) if moment == "running" else len(leftovers() - nothing_left_behind) > 2)
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE) == 1
    assert read_summary(tmp_path)["verdict"] == "incomplete"


def test_a_container_that_crashes_ends_the_run_with_its_last_words(tmp_path, environment, nothing_left_behind):
    (tmp_path / "only_here.py").write_text("from trustmesh.consensus.detectors.credulous import Credulous as Mine\n")
    arguments = in_docker(tmp_path / "results", {"protocol.detector": "only_here:Mine"})
    done = trustmesh(*arguments, cwd=tmp_path, env=environment, status=1, timeout=PATIENCE)
    assert "ended with status 2" in done.stderr
    assert "only_here" in done.stderr


def test_a_missing_image_is_named(tmp_path, environment):
    done = trustmesh(*in_docker(tmp_path, {}), env=environment | {"TRUSTMESH_IMAGE": "trustmesh:absent"}, status=2)
    assert "there is no image 'trustmesh:absent'" in done.stderr
