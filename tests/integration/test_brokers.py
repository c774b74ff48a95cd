"""A `flow` fleet on the brokers and transports that people have."""

import asyncio
import json
import re
import subprocess
import sys
from contextlib import AsyncExitStack

import pytest
from cryptography.hazmat.primitives import serialization
from typer.testing import CliRunner

from support import ROOT, long, settings
from support.brokers import accounts_of, deployed_mosquitto, nats, own_mosquitto
from support.deployed import connected_as, login_in, standing_orders, started
from support.field import all_running, genuine, near, spawn
from support.live import mosquitto, until
from trustmesh.agents import Agent
from trustmesh.broker import BrokerError
from trustmesh.broker.client import Client
from trustmesh.broker.errors import Refused
from trustmesh.broker.local import free_port
from trustmesh.broker.messages import Status
from trustmesh.broker.tls import ClientAuthority
from trustmesh.common.errors import InputError
from trustmesh.orchestrator.cli import app

NAMES, VALUES, MEAN = ("rover.1", "rover.2", "base"), (-3, 1, 3.5), 0.5


def command(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output


def deploy(tmp_path, *options):
    """The folder and the port of rover.1 - rover.2 - base."""
    (graph := tmp_path / "links.csv").write_text("source,target\nrover.1,rover.2\nrover.2,base\n")
    changes = {"network.path": graph, "network.malicious": 0, "timing.period": 0.02}
    folder, port = tmp_path / "fleet", free_port()
    command("deploy", "fleet", *settings(changes), "--field", "--out", folder, "--port", port, *options)
    return folder, port


def agents_of(folder, sensor=genuine):
    starts = zip(NAMES, VALUES, strict=True)
    return [Agent(folder / "agents" / name, value=value, sensor=sensor) for name, value in starts]


async def agree(folder):
    async with asyncio.timeout(120), all_running(agents := agents_of(folder)):  # A start may wait for ever.
        await until(near(agents, MEAN))


async def log_in(login, patience=30, **changes):
    client = Client(login.model_copy(update=changes), login.username, {})
    await client.connect(patience)
    await client.close()


@pytest.mark.parametrize(
    "options",
    [
        long(["--client-certs"]),
        long(["--websockets"]),
        ["--websockets", "--client-certs", "--set=broker.topic_prefix=acme/1", "--set=broker.escape_dots=true"],
    ],
    ids=["client certificates", "websockets", "all at once"],
)
async def test_a_fleet_agrees_with_the_example_sensor_and_takes_a_new_robot(tmp_path, options, caplog):
    mosquitto()
    folder, _ = deploy(tmp_path, *options)
    agents = agents_of(folder)
    agents[0] = Agent(folder / "agents/rover.1", value=VALUES[0])
    with started("broker", "--config", folder / "broker"):
        async with all_running(agents), AsyncExitStack() as stack:
            await spawn(stack, sys.executable, ROOT / "examples/sensor.py", folder / "agents/rover.1/sensor.toml")
            await until(near(agents, MEAN))
            await standing_orders(folder, lambda orders: len(orders) == 3)
            await asyncio.to_thread(command, "fleet", "add", "new", "--neighbor=base", "--value=2.5", "--dir", folder)
            async with Agent(folder / "agents/new", sensor=genuine) as new:
                await until(near([*agents, new], 1))
                async with connected_as(login_in(folder / "agents/new/sensor.toml")) as sensor:
                    await asyncio.to_thread(command, "fleet", "remove", "new", "--dir", folder)
                    await until(lambda: not sensor.connected and near(agents, MEAN)())
    assert "is open" not in caplog.text


async def test_a_certificate_that_is_missing_foreign_or_unreadable_is_named(tmp_path):
    folder, port = deploy(tmp_path, "--client-certs")
    login, foreign = login_in(folder / "agents/base/agent.toml"), tmp_path / "foreign.pem"
    foreign.write_bytes(ClientAuthority().issue("agent-base"))
    key = serialization.load_pem_private_key((folder / "agents/base/agent.pem").read_bytes(), None)
    encryption = serialization.BestAvailableEncryption(b"sesame")
    (locked := tmp_path / "locked.key").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
    )
    with deployed_mosquitto(folder, port):
        await log_in(login, key_file=str(locked), key_password="sesame")
        for changes, cause in [
            ({"cert_file": None}, "wants a client certificate"),
            ({"cert_file": str(foreign)}, "client certificate"),
            ({"cert_file": str(tmp_path / "none.pem")}, "none.pem': No such file"),
            ({"key_file": str(foreign)}, "the key is not that of the certificate"),
            ({"key_file": str(locked)}, "key_password if it is encrypted"),
            ({"password": "guess"}, "refused the password"),
        ]:
            with pytest.raises(BrokerError, match=cause):
                await log_in(login, 1, **changes)


@pytest.mark.parametrize(
    ("options", "scheme", "cause"),
    [
        ([], "mqtts", "TLS|scheme"),
        ([], "ws", "WebSocket"),
        (["--tls"], "mqtt", "scheme"),
        (["--websockets"], "mqtt", "scheme"),
        (["--websockets"], "wss", "TLS|scheme"),
    ],
)
async def test_the_wrong_scheme_is_named(tmp_path, options, scheme, cause):
    folder, port = deploy(tmp_path, *options)
    with deployed_mosquitto(folder, port), pytest.raises(BrokerError, match=cause) as error:
        await log_in(login_in(folder / "operator.toml"), 2, url=f"{scheme}://127.0.0.1:{port}/?token=secret")
    assert "secret" not in str(error.value)


def test_a_websocket_listener_stays_on_loopback(tmp_path):
    import psutil

    folder, port = deploy(tmp_path, "--websockets")
    with deployed_mosquitto(folder, port):
        listening = [socket.laddr for socket in psutil.net_connections() if socket.status == "LISTEN"]
        assert [address.ip for address in listening if address.port == port] == ["127.0.0.1"]


def test_the_example_sensor_says_why_it_cannot_connect(tmp_path):
    folder, port = deploy(tmp_path, "--tls")
    config = folder / "agents/base/sensor.toml"
    with deployed_mosquitto(folder, port):
        for old, new, cause in [('password = "', 'password = "x', "refuses this login"), ("mqtts", "mqtt", "TLS")]:
            config.write_text(config.read_text().replace(old, new))
            sensor = [sys.executable, ROOT / "examples/sensor.py", config]
            done = subprocess.run(sensor, capture_output=True, text=True, timeout=60)
            assert (done.returncode, cause in done.stderr) == (1, True), done.stderr


def nats_users(folder):
    """The deployment's logins and ACL, in the words of NATS."""

    def subjects(topics):
        return [topic.replace("/", ".").replace("+", "*") for topic in topics]

    users = [
        {
            "user": user,
            "password": it.password,
            "permissions": {"publish": subjects(it.writes), "subscribe": subjects(it.reads)},
        }
        for user, it in accounts_of(folder).items()
    ]
    return f"authorization {json.dumps({'users': users})}\n"


async def test_a_fleet_agrees_on_nats_with_its_own_access_rules(tmp_path, caplog):
    folder, port = deploy(tmp_path, "--set=broker.escape_dots=true")
    with nats(tmp_path, port, nats_users(folder)):
        await agree(folder)
    assert "broker" not in caplog.text


async def test_a_broker_that_allows_no_dots_is_named_as_the_cause(tmp_path):
    folder, port = deploy(tmp_path, "--set=broker.allow_open=true")
    with nats(tmp_path, port):
        for agent in agents_of(folder)[::2]:  # One has a dot in its own name, and one in its neighbor's.
            try:
                await agent.start()
            except Refused as error:
                assert re.search(r"rover\.[12].*escape_dots = true", str(error))
            else:
                await agent.stop()
                pytest.skip("this NATS allows dots")


async def test_a_fleet_agrees_on_a_broker_that_forbids_retained_messages(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("trustmesh.broker.dialer._GAP_SECONDS", 0.05)
    folder, port = deploy(tmp_path)
    config, heard = folder / "broker/mosquitto.conf", []
    config.write_text("retain_available false\n" + config.read_text())
    operator = login_in(folder / "operator.toml")
    with deployed_mosquitto(folder, port):
        async with connected_as(operator, {operator.topics.status("base"): heard.append}):
            await agree(folder)
            await until(lambda: Status.decode(heard[-1]).state == "offline")
        assert caplog.text.count("takes no retained messages") == 3
        await asyncio.to_thread(command, "fleet", "confirm", "--wait=0.2", "--dir", folder)
    assert caplog.text.count("takes no retained messages") == 4
    assert "lost the broker" not in caplog.text


async def test_a_client_id_is_used_as_given(tmp_path):
    folder, port = deploy(tmp_path, "--set=broker.allow_open=true", "--set=broker.client_id=site7-{part}")
    login = login_in(folder / "operator.toml")
    with own_mosquitto(tmp_path, "clientid_prefixes site7-", port=port):
        await agree(folder)
        with pytest.raises(Refused):
            await log_in(login, client_id=None)


async def test_a_deployment_for_a_broker_that_one_has_carries_its_authority(tmp_path):
    (tmp_path / "theirs").mkdir()
    theirs, port = deploy(tmp_path / "theirs", "--tls")
    url, folder = f"--set=broker.url=mqtts://127.0.0.1:{port}", tmp_path / "ours"
    command("deploy", "fleet", "--field", "--out", folder, url, f"--set=broker.ca_file={theirs / 'ca.pem'}")
    with deployed_mosquitto(theirs, port), pytest.raises(Refused, match="refused the password"):  # So TLS worked.
        await log_in(login_in(folder / "agents/0/agent.toml"))
    with pytest.raises(InputError, match="one or the other"):
        command("deploy", "fleet", "--out", tmp_path / "both", url, "--client-certs")
