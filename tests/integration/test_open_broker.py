"""A broker that does not keep agents apart, a second process on one login, and a Mosquitto that cannot start."""

import asyncio
import os
import sys
from contextlib import asynccontextmanager

import pytest

from support import settings, trustmesh
from support.brokers import own_mosquitto
from support.deployed import RING, deploy
from support.field import FLOW, rounds_pass
from support.live import mosquitto, until
from trustmesh.agents import Agent, AgentConfig
from trustmesh.broker import BrokerError, Endpoint
from trustmesh.broker import client as client_module
from trustmesh.broker.access import open_accounts
from trustmesh.broker.client import Client
from trustmesh.broker.errors import Refused
from trustmesh.broker.local import configure_local_broker, free_port
from trustmesh.broker.mosquitto import mosquitto_files
from trustmesh.broker.startup import check_can_start
from trustmesh.common.errors import InputError
from trustmesh.orchestrator.live.broker_choice import choose_broker

ACCOUNTS = open_accounts("default", {"a": ["b"], "b": ["a"]})
PASSWORDS, ACL = "password_file passwords", "acl_file acl"


@pytest.fixture(autouse=True)
def short_seconds(monkeypatch):
    monkeypatch.setattr("trustmesh.broker.dialer._GAP_SECONDS", 0.05)


def broker_with(folder, *lines, more_rights="", port=None):
    for name, text in mosquitto_files(ACCOUNTS, "127.0.0.1", 1).items():
        (folder / name).write_text(more_rights * (name == "acl") + text)
    return own_mosquitto(folder, *lines, port=port)


def agent(url, allow_open):
    login = Endpoint(url=url, username="agent-a", password=ACCOUNTS["agent-a"].password, allow_open=allow_open)
    return Agent(AgentConfig(name="a", neighbors=["b"], value=[0.0], protocol=FLOW, broker=login))


@pytest.mark.parametrize(
    ("lines", "more_rights", "evidence"),
    [
        ([], "", "accepts a wrong password"),
        ([ACL], "", "accepts a wrong password"),
        ([PASSWORDS], "", "write to trustmesh/default/scores/a"),
        ([PASSWORDS, ACL], "pattern write trustmesh/+/scores/+\n", "write to trustmesh/default/scores/a"),
        ([PASSWORDS, ACL], "pattern readwrite trustmesh/+/value/+\n", "write to trustmesh/default/value/check-"),
        ([PASSWORDS, ACL], "pattern write trustmesh/+/input/+\n", "write to trustmesh/default/input/a"),
        ([PASSWORDS, ACL], "pattern write trustmesh/+/membership/+\n", "write to trustmesh/default/membership/a"),
        ([PASSWORDS, ACL], "topic readwrite #\n", "lets anonymous clients write"),
    ],
    ids=["anonymous", "no passwords", "no ACL", "scores", "values", "inputs", "orders", "rights without a login"],
)
async def test_an_open_broker_is_refused_or_warned_of_or_allowed(tmp_path, caplog, lines, more_rights, evidence):
    with broker_with(tmp_path, *lines, more_rights=more_rights) as url:
        with pytest.raises(Refused, match=f"is open: .*{evidence}.*allow_open = true"):
            await agent(url, False).start()
        async with agent(url, True):
            assert "is open" not in caplog.text
        async with agent(url, None):
            assert (caplog.text.count("is open"), evidence in caplog.text) == (1, True)


async def test_an_open_broker_that_takes_the_place_of_a_closed_one_is_not_joined(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(client_module, "_BACKOFF_SECONDS", (0.01, 0.04))
    port = free_port()
    robot = agent(f"mqtt://127.0.0.1:{port}", False)
    with broker_with(tmp_path, PASSWORDS, ACL, port=port):
        await robot.start()
        assert "is open" not in caplog.text
    try:
        with broker_with(tmp_path, port=port):
            await until(lambda: "is open" in caplog.text)
            assert not robot.connected
        with broker_with(tmp_path, PASSWORDS, ACL, port=port):
            await until(lambda: robot.connected)
    finally:
        await robot.stop()


async def test_a_broker_on_which_a_neighbor_can_be_impersonated_is_refused(tmp_path):
    with (
        broker_with(tmp_path, PASSWORDS, ACL, more_rights="pattern write trustmesh/+/value/+\n") as url,
        pytest.raises(Refused, match="write to trustmesh/default/value/b"),
    ):
        await agent(url, False).start()


async def test_a_part_that_is_no_agent_refuses_an_open_broker_too(tmp_path):
    with broker_with(tmp_path, PASSWORDS) as url:
        login = Endpoint(url=url, username="trust", password=ACCOUNTS["trust"].password, allow_open=False)
        with pytest.raises(Refused, match="write to trustmesh/default/value/check-"):
            await Client(login, "trust", {}).connect(30)


@asynccontextmanager
async def hanging_up(url, unwanted):
    """The URL of a relay that hangs up on what a client should not send, as hosted brokers do."""

    async def pipe(reader, writer, is_unwanted):
        while (data := await reader.read(65536)) and not is_unwanted(data):
            writer.write(data)
        writer.close()

    async def relay(reader, writer):
        up_reader, up_writer = await asyncio.open_connection("127.0.0.1", Endpoint(url=url).port)
        pipes = pipe(reader, up_writer, unwanted), pipe(up_reader, writer, lambda data: False)
        await asyncio.gather(*pipes, return_exceptions=True)

    async with await asyncio.start_server(relay, "127.0.0.1", port := free_port()):
        yield f"mqtt://127.0.0.1:{port}"


async def test_to_hang_up_on_a_forgery_is_to_deny_that_one_topic(tmp_path):
    with broker_with(tmp_path, PASSWORDS) as url:
        async with hanging_up(url, lambda data: b'"check"' in data) as relay, agent(relay, False) as robot:
            assert robot.connected
        async with hanging_up(url, lambda data: b'"check"' in data and b"/scores/" in data) as relay:
            with pytest.raises(Refused, match="write to trustmesh/default/input/a"):
                await agent(relay, False).start()


async def test_a_hang_up_on_several_forgeries_denies_none_of_them(tmp_path):
    with broker_with(tmp_path, PASSWORDS, ACL, more_rights="pattern write trustmesh/+/membership/+\n") as url:
        async with hanging_up(url, lambda data: b'"check"' in data and b"/input/" in data) as relay:
            with pytest.raises(Refused, match="write to trustmesh/default/membership/a"):
                await agent(relay, False).start()


async def test_a_broker_that_no_longer_hangs_up_is_checked_anew(tmp_path, caplog):
    is_strict = True
    with broker_with(tmp_path, PASSWORDS, ACL, more_rights="pattern write trustmesh/+/membership/+\n") as url:
        async with hanging_up(url, lambda data: is_strict and b'"check"' in data) as relay, agent(relay, None) as robot:
            is_strict = False
            robot._driver.transport._connection.stream.abort()
            await until(lambda: "reconnected" in caplog.text)
    assert "write to trustmesh/default/membership/a" in caplog.text


async def test_a_broker_that_takes_a_retained_will_but_no_retained_message_is_used(tmp_path, caplog):
    with broker_with(tmp_path, PASSWORDS, ACL) as url:
        async with hanging_up(url, lambda data: data[0] == 0x31) as relay, agent(relay, False) as robot:
            await rounds_pass(robot, 2)
    assert "takes no retained messages" in caplog.text
    assert "lost the broker" not in caplog.text


async def test_closing_ends_a_reconnection_at_any_point(local_mesh):
    login = local_mesh(["ab"]).config("a", 0).broker
    for turns in range(25):
        await (client := Client(login, "agent-a", {})).connect(30)
        client._connection.stream.abort()
        for _ in range(turns):
            await asyncio.sleep(0)
        assert (await asyncio.wait([asyncio.create_task(client.close())], timeout=30))[0]
        assert not client.connected


def test_a_deployment_notices_another_broker_on_its_port(tmp_path):
    port = deploy(tmp_path, RING, "--field")
    with own_mosquitto(tmp_path, port=port):
        assert (
            f"port {port} of 127.0.0.1 is taken"
            in trustmesh("broker", "--config", tmp_path / "broker", status=1).stderr
        )
        assert "is open" in trustmesh("agent", "--config", tmp_path / "agents/0", status=1).stderr


async def test_two_processes_with_one_login_back_off_and_say_why(local_mesh, caplog, monkeypatch):
    mosquitto()
    pauses, sleep = [], asyncio.sleep

    async def short_sleep(seconds):
        pauses.extend([seconds] * (seconds >= 0.5))
        await sleep(min(seconds, 0.05))

    monkeypatch.setattr(asyncio, "sleep", short_sleep)
    login, connections = local_mesh(["ab"]).config("a", 0).broker, []
    twins = [Client(login, "agent-a", {}, on_connection=connections.append) for _ in range(2)]
    try:
        for twin in twins:
            await twin.connect(30)
        await until(lambda: max(pauses, default=0) >= 8)
    finally:
        for twin in twins:
            await twin.close()
    assert connections.count(True) < 30
    assert "another process uses the same login 'agent-a'" in caplog.text


async def test_restarts_of_the_broker_are_not_taken_for_evictions(local_mesh, caplog):
    mesh = local_mesh(["ab"])
    async with Agent(mesh.config("a", 0)) as robot:
        for _ in range(4):
            mesh.stop_broker()
            await until(lambda: "nothing listens there" in (robot.trouble or ""))
            mesh.start_broker()
            await until(lambda: robot.connected)
    assert "another process" not in caplog.text


@pytest.fixture
def confined(tmp_path, monkeypatch):
    """A Mosquitto that fails as it does under AppArmor."""
    program = tmp_path / "confined"
    program.write_text('#!/bin/sh\necho "1797639805: Error: Unable to open config file $2." >&2\nexit 3\n')
    program.chmod(0o755)
    monkeypatch.setenv("TRUSTMESH_MOSQUITTO", str(program))
    return program


def test_run_falls_back_on_the_embedded_broker_and_says_why(confined, tmp_path):
    done = trustmesh("run", "hardened", *settings(RING | {"rounds": 5}), "--out", tmp_path / "run")
    assert "AppArmor" in done.stderr
    assert "Using the embedded broker" in done.stderr
    with pytest.raises(InputError, match=r"--broker mosquitto: .*AppArmor"):
        choose_broker("mosquitto", print)


async def test_the_fixture_falls_back_too(confined, local_mesh, caplog):
    with pytest.warns(UserWarning, match="AppArmor.*Using the embedded broker"):
        mesh = local_mesh(["ab"])
    async with Agent(mesh.config("a", 0)) as robot:
        assert robot.connected
    assert "is open" not in caplog.text


@pytest.mark.parametrize(
    ("script", "cause"),
    [("#!/bin/sh\necho 'libssl.so.3: no such file'; exit 127", "libssl.so.3"), ("not a program", "cannot be run")],
)
def test_any_other_failure_to_start_is_quoted(confined, script, cause):
    confined.write_text(script)
    warnings = []
    assert choose_broker(None, warnings.append) is None
    assert cause in warnings[0]
    assert "AppArmor" not in warnings[0]


def test_the_broker_command_gives_the_rule_for_apparmor(confined, tmp_path):
    (config := tmp_path / "mosquitto.conf").write_text(f"listener {free_port()} 127.0.0.1\n")
    with pytest.raises(BrokerError, match=rf'"{tmp_path}/\*\*" rw,.*local/mosquitto\n.*apparmor_parser -r'):
        check_can_start(confined, config)


def test_what_windows_lacks_is_not_called(tmp_path, monkeypatch):
    from trustmesh.orchestrator.fleet.journal import exclusive

    monkeypatch.delattr(os, "geteuid")
    assert configure_local_broker(tmp_path, "m", ACCOUNTS, "mosquitto.exe").label == "Mosquitto"
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match="Linux, macOS or WSL"), exclusive(tmp_path, print):
        pass
