"""What a robot hears of its removal, a broker whose files have a typo, and clocks that are wrong."""

import asyncio
import os
import shutil
import sys
from contextlib import AsyncExitStack
from datetime import timedelta

import pytest

from support import ROOT, long
from support.brokers import deployed_mosquitto
from support.deployed import RING, connected_as, deploy, fleet, login_in, standing_orders, started
from support.field import genuine, rounds_pass, spawn
from support.live import mosquitto, until
from trustmesh.agents import Agent
from trustmesh.broker import BrokerError, tls
from trustmesh.broker.client import Client
from trustmesh.broker.errors import LoginRefused, Refused
from trustmesh.broker.startup import explain_failure
from trustmesh.broker.trial import why_cannot_load

FLEET = RING | {"protocol.update": "flow", "timing.period": 0.02}
REMOVED = "this robot was removed from the fleet;"


@pytest.fixture(autouse=True)
def needs_mosquitto():
    mosquitto()


@pytest.mark.parametrize(
    ("runs", "update"), [("from a copy", "flow"), long("with no reloader", "flow"), long("in its folder", "refund")]
)
async def test_a_robot_says_that_it_was_removed(tmp_path, caplog, runs, update):
    port = deploy(folder := tmp_path / "fleet", FLEET | {"protocol.update": update}, "--field", "--tls")
    own, off = (shutil.copytree(folder / "agents" / name, tmp_path / name) for name in "01")
    home = shutil.copytree(folder / "broker", tmp_path / "copy") if runs == "from a copy" else folder / "broker"

    async def remove(name):
        await fleet(folder, "remove", name, *["--wait=0"] * (runs == "from a copy"), status=runs == "from a copy")
        if runs == "from a copy":
            shutil.copytree(folder / "broker", home, dirs_exist_ok=True)

    with deployed_mosquitto(folder, port) if runs == "with no reloader" else started("broker", cwd=home):
        async with Agent(own, sensor=genuine) as robot, connected_as(login_in(off / "sensor.toml")) as sensor:
            await remove("1")
            await until(lambda: not sensor.connected)
            assert REMOVED not in caplog.text
            await remove("0")
            await until(lambda: not robot.connected and REMOVED in caplog.text)
            assert robot.trouble.startswith(REMOVED)
            assert "removed" in (await rounds_pass(robot, 1)).troubles
        for again, words in [
            (Agent(own), REMOVED),
            (Agent(off), "was removed from the fleet, or it has a new password"),
        ]:
            caplog.clear()
            with pytest.raises(LoginRefused, match=words):
                await again.start()
            assert words in again.trouble
            assert words in caplog.text


async def test_a_typo_in_the_rules_is_not_loaded_until_it_is_mended(tmp_path):
    deploy(tmp_path, FLEET, "--field")
    acl, log, robot = tmp_path / "broker/acl", tmp_path / "log", login_in(tmp_path / "agents/0/agent.toml")
    with log.open("w") as file, started("broker", cwd=tmp_path / "broker", stderr=file):
        await standing_orders(tmp_path, lambda orders: len(orders) == 4)
        acl.write_text("user mine\ntopic raed #\n\n" + acl.read_text())
        await until(lambda: "not reloading" in log.read_text())
        assert "raed" in await fleet(tmp_path, "remove", "0", "--wait=0", status=1)
        async with connected_as(robot) as client:
            assert "raed" in log.read_text()
            acl.write_text(acl.read_text().replace("raed", "read"))
            await until(lambda: not client.connected)


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    deploy(folder := tmp_path_factory.mktemp("field"), FLEET, "--field", "--client-certs")
    return folder


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("acl", lambda text: text + "# A remark.\n", None),
        ("acl", lambda text: text + "tpic read a\n", "tpic"),
        ("acl", lambda text: text + "topic read a/#/b\n", "a/#/b"),
        ("server.pem", lambda text: text[:200], "server.pem"),
        ("mosquitto.conf", lambda text: text + "alow_anonymous false\n", "alow_anonymous"),
        ("mosquitto.conf", lambda text: text + "pid_file pid\n", None),
        ("mosquitto.conf", lambda text: text + "listener 0 b.sock\ncertfile server.pem\nkeyfile server.key\n", None),
    ],
)
def test_a_trial_names_what_mosquitto_would_not_take_and_leaves_nothing(deployed, tmp_path, file, change, cause):
    folder = shutil.copytree(deployed / "broker", tmp_path / "a broker")
    (folder / file).write_text(change((folder / file).read_text()))
    problem = why_cannot_load(mosquitto(), folder / "mosquitto.conf")
    assert cause in problem if cause else problem is None
    assert sorted(os.listdir(folder)) == sorted(os.listdir(deployed / "broker"))  # noqa: PTH208


def test_a_mosquitto_without_the_deprecated_options_gets_their_replacement():
    said = explain_failure('Error: Unknown configuration variable "password_file".')
    assert "mosquitto_password_file.so` and `plugin_opt_password_file FILE" in said


def certificates_start_in(seconds, monkeypatch):
    monkeypatch.setattr(tls, "_CLOCK_ALLOWANCE", timedelta(seconds=-seconds))


def renew_the_brokers(folder):
    issued = tls.issue_certificates(["127.0.0.1"])
    (folder / "broker/server.pem").write_bytes(issued.certificate)
    (folder / "broker/server.key").write_bytes(issued.key)
    (folder / "agents/0/ca.pem").write_bytes(issued.authority)


async def test_a_robot_whose_clock_is_behind_keeps_trying_and_names_it(tmp_path, monkeypatch, caplog):
    port = deploy(tmp_path, FLEET, "--field", "--tls")
    certificates_start_in(3600, monkeypatch)
    renew_the_brokers(tmp_path)
    monkeypatch.setattr("trustmesh.broker.client._BACKOFF_SECONDS", (0.01, 0.04))
    robot, log = Agent(tmp_path / "agents/0"), tmp_path / "log"
    async with AsyncExitStack() as stack:
        with deployed_mosquitto(tmp_path, port), log.open("w") as file:
            starting = asyncio.create_task(robot.start())
            await spawn(stack, sys.executable, ROOT / "examples/sensor.py", tmp_path / "agents/0", stderr=file)
            await until(lambda: "not valid yet by this machine's clock" in caplog.text and "clock" in log.read_text())
            assert "set the clock" in robot.trouble
            assert not starting.done()
        certificates_start_in(-1, monkeypatch)  # As if the clock were set.
        renew_the_brokers(tmp_path)
        with deployed_mosquitto(tmp_path, port):
            await starting
            await until(lambda: "Scoring" in log.read_text())
            await robot.stop()


async def test_a_broker_whose_clock_is_behind_is_waited_for_too(deployed, tmp_path, monkeypatch):
    certificates_start_in(3600, monkeypatch)
    (early := tmp_path / "early.pem").write_bytes(
        tls.ClientAuthority((deployed / "client-ca.key").read_bytes()).issue("operator")
    )
    login = login_in(deployed / "operator.toml").model_copy(update={"cert_file": str(early)})
    with deployed_mosquitto(deployed, login.port), pytest.raises(BrokerError, match="client certificate") as error:
        await Client(login, "operator", {}).connect(0.5)
    assert not isinstance(error.value, Refused)
    assert "clock of the broker's machine" in str(error.value)
