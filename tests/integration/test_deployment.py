"""A deployment's parts, each a command of its own, as on separate machines."""

import json
import os
import shutil
import subprocess
from contextlib import ExitStack

import networkx as nx
import pytest

from support import trustmesh, wait_until
from support.deployed import RING, assert_equals_simulation, deploy, listens, started
from support.live import mosquitto
from trustmesh.broker.local import free_port


def test_parts_started_one_by_one_equal_the_simulation(tmp_path):
    mosquitto()
    graph = tmp_path / "graph.graphml"
    nx.write_graphml(nx.cycle_graph(["Rover", "rover", "../a b/+#$x:%u" + "é" * 150, "con"]), graph)
    changes = {"network.path": graph, "network.malicious": ["con"], "rounds": 120, "timing.deadline": 8}
    deploy(source := tmp_path / "deployment", changes, "--tls")
    graph.unlink()
    # Each folder is moved away from the rest, as onto its own machine.
    agents = [shutil.move(folder, tmp_path / f"robot-{folder.name}") for folder in (source / "agents").iterdir()]
    broker, trust, orchestrator = (
        shutil.move(source / part, tmp_path / part) for part in ("broker", "trust-service", "orchestrator")
    )
    shutil.rmtree(source)
    with ExitStack() as stack:
        parts = [stack.enter_context(started("agent", "--config", agent / "agent.toml")) for agent in agents]
        parts.append(stack.enter_context(started("trust-service", cwd=trust)))
        mosquitto_process = stack.enter_context(started("broker", "--config", broker))
        trustmesh("orchestrate", "--config", orchestrator, "--out", tmp_path / "results", "--check")
        assert [part.wait(60) for part in parts] == [0] * 5
        mosquitto_process.terminate()
        assert mosquitto_process.wait(60) == 0
    assert_equals_simulation(tmp_path / "results")
    assert not list(tmp_path.glob("robot-*/state.json")), "the next run would resume this one"


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    mosquitto()
    port = deploy(folder := tmp_path_factory.mktemp("field"), RING, "--field")
    with started("broker", cwd=folder / "broker"):
        wait_until(lambda: listens(port))
        yield folder


def test_a_field_agent_is_light_reports_health_and_stops_cleanly(field, tmp_path):
    state, health, log = tmp_path / "state.json", tmp_path / "healthy", tmp_path / "log"
    changes = {"TRUSTMESH_STATE_FILE": str(state), "TRUSTMESH_HEALTH_FILE": str(health), "PYTHONPROFILEIMPORTTIME": "1"}
    with (
        log.open("w") as file,
        started("agent", cwd=field / "agents/0", env=os.environ | changes, stderr=file) as agent,
    ):
        wait_until(lambda: health.exists() and state.exists())
        agent.terminate()
        assert agent.wait(60) == 0
    assert json.loads(state.read_text())["owner"]["name"] == "0"
    lines = log.read_text().splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines if line.startswith("import time")}
    assert "numpy" in imported
    assert not imported & {"scipy", "networkx", "matplotlib", "cryptography", "aiohttp", "docker"}
    assert any("connected to mqtt://127.0.0.1" in line for line in lines)
    assert not any("Traceback" in line for line in lines)


def test_an_agent_without_a_broker_waits_unhealthy_and_stops_cleanly(field, tmp_path):
    command = ["agent", "--config", field / "agents/1", "--health-file", tmp_path / "healthy"]
    closed_port = os.environ | {"TRUSTMESH_BROKER__URL": f"mqtt://127.0.0.1:{free_port()}"}
    with started(*command, env=closed_port, stderr=subprocess.PIPE, text=True) as agent:
        assert "nothing listens there" in agent.stderr.readline()
        agent.terminate()
        assert agent.wait(60) == 0
    assert not (tmp_path / "healthy").exists()


@pytest.mark.parametrize(
    ("arguments", "environment", "status", "message"),
    [
        (["agent", "--config=agents/1"], {"TRUSTMESH_BROKER__PASSWORD": "guess"}, 1, "refused the password"),
        (["agent", "--config=agents/1"], {"TRUSTMESH_PERIOD": "soon"}, 2, "period = 'soon'"),
        (["orchestrate"], {}, 2, "orchestrator.toml: cannot read it"),
        (["broker", "--config=broker"], {"TRUSTMESH_MOSQUITTO": "absent"}, 2, "Mosquitto is not installed"),
    ],
)
def test_a_part_that_cannot_start_says_why(field, arguments, environment, status, message):
    assert message in trustmesh(*arguments, cwd=field, env=os.environ | environment, status=status).stderr
