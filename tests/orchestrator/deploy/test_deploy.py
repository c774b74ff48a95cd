import re
import shutil
import stat
import subprocess
import tomllib

import pytest
import yaml
from cryptography import x509
from hypothesis import example, given
from hypothesis import strategies as st
from typer.testing import CliRunner

from support import ROOT, require, settings
from support.deployed import RING, contents, login_in
from trustmesh.agents import AgentConfig, InputError
from trustmesh.agents.config import load_config
from trustmesh.broker.local import free_port
from trustmesh.orchestrator.cli import app
from trustmesh.orchestrator.deploy.broker_address import BrokerAddress
from trustmesh.orchestrator.deploy.compose import root_compose
from trustmesh.orchestrator.deploy.image import BASE_IMAGE, USER_ID
from trustmesh.orchestrator.deploy.parts import safe_names


def deploy(folder, *options, changes=RING):
    arguments = ["deploy", *settings(changes), "--out", str(folder), *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).output


def test_each_password_is_in_one_private_file(tmp_path):
    output = deploy(tmp_path, "--tls", "--field")
    files = contents(tmp_path)
    holders = [name for name in files if name.endswith(("agent.toml", "sensor.toml", "operator.toml", "relay.toml"))]
    hashes = {line.partition(b":")[2] for line in files["broker/passwords"].splitlines()}
    assert len(holders) == 10 == len(hashes) - 1  # That of `fleet` is derived.
    for holder in holders:
        password = login_in(tmp_path / holder).password
        assert [name for name, content in files.items() if password.encode() in content] == [holder]
        assert password not in output
    assert [name for name, content in files.items() if b"PRIVATE KEY" in content] == ["broker/server.key"]
    assert {stat.S_IMODE(path.stat().st_mode) for path in (tmp_path, *tmp_path.rglob("*"))} == {0o600, 0o700}


def test_an_attackers_folder_does_not_differ_from_an_honest_agents(tmp_path):
    deploy(tmp_path)
    honest, attacker = (tomllib.loads((tmp_path / f"agents/{name}/agent.toml").read_text()) for name in "02")
    assert honest.keys() == attacker.keys()
    assert {key for key in honest if honest[key] != attacker[key]} == {"name", "value", "broker"}


def test_a_field_deployment_has_no_testbed(tmp_path):
    assert "deployed as ordinary agents" in deploy(tmp_path, "--field")
    config = load_config(AgentConfig, tmp_path / "agents/0/agent.toml")
    assert (config.mode, config.rounds, config.allow_injection, config.period) == ("field", None, False, 0.1)
    assert config.state_file == str(tmp_path / "agents/0/state.json")
    assert not re.search("orchestrator|trust-service", " ".join(contents(tmp_path)))
    services = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())["services"]
    assert list(services) == ["setup", "broker", "agent-0", "agent-1", "agent-2", "agent-3"]


SUITED = {
    "network.kind": "cycle",
    "network.legitimate": 3,
    "network.malicious": 0,
    "values.path": "all.csv",
    "values.low": 0,
    "values.high": 9,
    "protocol.update": "flow",
    "protocol.budget": 9,
    "protocol.detector": "calibrated",
    "protocol.tolerance": 0.1,
    "protocol.honest": '{kind = "beta", a = 8, b = 2}',
}


@pytest.mark.parametrize(
    ("left_out", "warnings"),
    [
        ("", []),
        ("network.malicious", ["30 attacker", "some robots' values are invented"]),
        ("values.path", ["the robots' values are invented"]),
        ("network.kind network.legitimate values.path", ["paper's graph", "invented"]),
        ("values.low values.high", [r"paper's range, \[-4, 4\]"]),
        ("protocol.update protocol.budget", ["weighted update refuses new inputs", "no budget.*, with flow"]),
        ("protocol.budget", ["no budget"]),
        ("protocol.detector protocol.tolerance", ["relative detector"]),
        ("protocol.tolerance", ["no allowances"]),
        ("protocol.honest", ["paper's honest scores"]),
    ],
)
def test_each_default_that_does_not_suit_a_fleet_draws_its_warning(tmp_path, monkeypatch, left_out, warnings):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "all.csv").write_text("agent,value\n0,1\n1,2\n2,3\n")
    changes = {key: value for key, value in SUITED.items() if key not in left_out.split()}
    output = deploy("field", "--field", f"--port={free_port()}", changes=changes)
    said = [line for line in re.findall("warning: (.*)", output) if "all.csv" not in line]
    assert len(said) == len(warnings) and all(map(re.search, warnings, said)), said
    assert ("fleet new" in output) == bool(warnings)


def test_a_testbed_draws_none_of_those(tmp_path):
    assert "warning" not in deploy(tmp_path, f"--port={free_port()}")


@pytest.mark.parametrize(("changes", "fade"), [({}, 1000), ({"protocol.fade": 0}, 0), ({"protocol.fade": 9}, 9)])
def test_a_roaming_fleet_has_every_link_and_lets_flows_fade(tmp_path, changes, fade):
    deploy(tmp_path, "--field", "--roaming", changes=RING | {"protocol.update": "flow"} | changes)
    config = load_config(AgentConfig, tmp_path / "agents/0/agent.toml")
    assert (config.neighbors, config.protocol.fade) == (["1", "2", "3"], fade)


def test_roaming_is_for_a_field_fleet_of_limited_size_under_flow(tmp_path):
    with pytest.raises(InputError, match="needs --field"):
        deploy(tmp_path, "--roaming")
    with pytest.raises(InputError, match="limit of 300"):
        deploy(tmp_path, "--field", "--roaming", changes=RING | {"network.legitimate": 301})
    assert "protocol.update=flow" in deploy(tmp_path, "--field", "--roaming")


def test_credentials_are_replaced_only_when_asked_and_other_files_stay(tmp_path):
    deploy(tmp_path, "--tls")
    (tmp_path / "agents/0/notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        deploy(tmp_path)
    assert contents(tmp_path) == before
    deploy(tmp_path, "--overwrite", changes=RING | {"network.legitimate": 3})
    after = contents(tmp_path)
    assert after["operator.toml"] != before["operator.toml"]
    assert after["agents/0/notes.txt"] == b"mine"
    assert not (tmp_path / "agents/3").exists()
    assert "broker/server.key" not in after


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("docker-compose.yml", "mine", "trustmesh did not write it"),
        ("sweep.json", "{}", "neither empty nor a deployment"),
        ("deployment.toml", 'files = ["../outside"]\nfolders = {}', "inside the deployment"),
        ("deployment.toml", "format_version = 2\nfiles = []\nfolders = {}", "format_version = 2"),
    ],
)
def test_overwrite_leaves_a_folder_that_it_does_not_understand(tmp_path, name, content, message):
    (folder := tmp_path / "out").mkdir()
    (folder / name).write_text(content)
    (tmp_path / "outside").touch()
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        deploy(folder, "--overwrite")
    assert contents(tmp_path) == before


@given(st.sets(st.text(min_size=1, max_size=200) | st.text("aA-./", min_size=1, max_size=3), max_size=30))
@example({"..", ".", "../x", "Rover", "rover", "NUL", "a b", "a-b", "$HOME", "é", "e\u0301", "x" * 199, "x" * 200})
@example({"a b", *safe_names(["a b"]).values()})
def test_any_names_become_harmless_and_stay_distinct(names):
    safe = safe_names(names)
    assert len({name.lower() for name in safe.values()}) == len(names)
    for name in safe.values():
        assert re.fullmatch(r"(?!NUL$)[A-Za-z0-9][A-Za-z0-9_.-]{0,50}(?<!\.)", name)


def test_plain_names_are_kept():
    names = ["0", "Rover_1", "uav-7.north"]
    assert safe_names(names) == dict(zip(names, names, strict=True))


@pytest.mark.parametrize(
    ("hosts", "bind", "listens_on", "url"),
    [
        ([], None, "127.0.0.1", "mqtt://127.0.0.1:1883"),
        (["localhost"], None, "127.0.0.1", "mqtt://localhost:1883"),
        (["::1"], None, "::1", "mqtt://[::1]:1883"),
        (["base.example"], None, "0.0.0.0", "mqtt://base.example:1883"),
        (["base.example"], "192.0.2.1", "192.0.2.1", "mqtt://base.example:1883"),
    ],
)
def test_the_broker_stays_on_loopback_unless_told_otherwise(hosts, bind, listens_on, url):
    address = BrokerAddress.from_options(hosts, None, bind, tls=False)
    assert (address.bind, address.url(address.hosts[0])) == (listens_on, url)


@pytest.mark.parametrize("option", ["--host", "--bind"])
@pytest.mark.parametrize("text", ["base:1883", "mqtt://base", "", "a\nallow_anonymous true", "::1%\nx", "300.1.1.1"])
def test_a_bad_address_is_refused_before_anything_is_written(tmp_path, option, text):
    with pytest.raises(InputError, match=option):
        deploy(tmp_path / "out", option, text)
    assert not (tmp_path / "out").exists()


def test_the_certificate_names_every_host_and_a_plain_network_draws_a_warning(tmp_path):
    hosts = ["--host=base.example", "--host=192.0.2.1"]
    assert "in the clear" in deploy(tmp_path / "plain", *hosts)
    assert "in the clear" not in deploy(tmp_path / "tls", *hosts, "--tls")
    certificate = x509.load_pem_x509_certificate((tmp_path / "tls/broker/server.pem").read_bytes())
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert [str(name.value) for name in names] == ["base.example", "192.0.2.1", "broker"]


def test_systemd_accepts_the_units(tmp_path):
    require(shutil.which("systemd-analyze"), "systemd-analyze")
    deploy(tmp_path)
    units = [shutil.copy(unit, tmp_path) for unit in list(tmp_path.rglob("*.service"))]
    assert len(units) == 6
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (done.returncode, re.findall(r".*trustmesh.*", done.stderr)) == (0, [])


def test_the_root_compose_file_is_up_to_date():
    advice = "run: python -m trustmesh.orchestrator.deploy.compose > docker-compose.yml"
    assert (ROOT / "docker-compose.yml").read_text() == root_compose(), advice


def test_the_dockerfile_agrees_with_the_code():
    dockerfile = (ROOT / "Dockerfile").read_text()
    assert f"ARG BASE_IMAGE={BASE_IMAGE}\n" in dockerfile
    assert f"USER {USER_ID}:{USER_ID}\n" in dockerfile
