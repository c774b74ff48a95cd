"""A broker that hangs up on what it denies, and limits connections and subscriptions, as AWS and Azure do."""

import re
import ssl
import sys
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest

from support import ROOT, long
from support.brokers import early_rights
from support.field import FLOW, all_running, genuine, near, rounds_pass, save, spawn
from support.hosted import Hosted
from support.live import until
from trustmesh.agents import Agent, AgentConfig
from trustmesh.agents.config import ConfigFile
from trustmesh.broker import BrokerError, Endpoint, dialer
from trustmesh.broker.access import field_accounts
from trustmesh.broker.client import Client
from trustmesh.broker.errors import Refused
from trustmesh.broker.mosquitto import mosquitto_files
from trustmesh.broker.tls import issue_certificates
from trustmesh.broker.topics import Topics
from trustmesh.orchestrator.monitor.judgment import Criteria
from trustmesh.orchestrator.monitor.watcher import Watcher

TOPICS, LINKS = Topics("default"), {"a": ["b"], "b": ["a", "c"], "c": ["b"]}
ACCOUNTS = field_accounts(TOPICS, LINKS)
GAP = 0.05


@pytest.fixture(autouse=True)
def short_seconds(monkeypatch):
    monkeypatch.setattr(dialer, "_GAP_SECONDS", 1.05 * GAP)


def login(url, user, accounts=ACCOUNTS, **keys):
    return Endpoint(**{"url": url, "username": user, "password": accounts[user].password, "allow_open": False} | keys)


def config(url, name, value=0.0, **keys):
    broker = login(url, f"agent-{name}", **keys)
    return AgentConfig(name=name, neighbors=LINKS[name], value=[value], protocol=FLOW, period=0.02, broker=broker)


def granting(user, *, reads=(), writes=(), accounts=ACCOUNTS):
    account = accounts[user]
    return accounts | {user: replace(account, reads=[*account.reads, *reads], writes=[*account.writes, *writes])}


@pytest.mark.parametrize("allow_open", [None, long(False), True])
async def test_a_fleet_under_the_rules_of_early_0_1_0_stays_connected(allow_open, caplog):
    async with (broker := Hosted(early_rights(ACCOUNTS), gap=GAP)).serving() as url:
        starts = zip("abc", (-3, 1, 3.5), strict=True)
        robots = [Agent(config(url, *start, allow_open=allow_open), sensor=genuine) for start in starts]
        async with all_running(robots):
            await until(lambda: near(robots, 0.5)() and all(robot.connected for robot in robots))
            attempts = broker.attempts.total()
            await rounds_pass(robots[0], 10)
            assert broker.attempts.total() == attempts
            assert caplog.text.count("lost the broker") == (3 if allow_open else 0)
            broker.hang_up()
            await until(lambda: broker.attempts.total() > attempts and all(robot.connected for robot in robots))
            await rounds_pass(robots[0], 10)
    assert broker.denied.count(("reads", TOPICS.input("a"))) <= 3
    assert f"nothing will arrive on {TOPICS.input('a')}" in caplog.text
    assert "another process" not in caplog.text


async def test_a_neighbor_that_the_broker_denies_costs_no_other(caplog):
    async with (broker := Hosted(ACCOUNTS, gap=GAP)).serving() as url:
        robots = [Agent(config(url, *start), sensor=genuine) for start in [("a", 1), ("b", 2)]]
        async with all_running(robots):
            robots[0].set_neighbors(["b", "c"])
            await until(lambda: "nothing will arrive on" in caplog.text and robots[0].connected)
            robots[0].set_input(3)
            await until(near(robots, 2.5))
        assert broker.denied.count(("reads", TOPICS.value("c"))) == 3
        with pytest.raises(Refused, match=f"refuses the topic {TOPICS.value('c')}"):
            await Agent(config(url, "a").model_copy(update={"neighbors": ["b", "c"]})).start()


@pytest.mark.parametrize("hangs_up_when_throttled", [True, False])
@pytest.mark.parametrize(
    "topic", [TOPICS.scores("a"), TOPICS.input("a"), TOPICS.membership("a"), TOPICS.value("b"), TOPICS.value(None)]
)
async def test_one_rule_that_is_too_wide_is_found_in_spite_of_the_throttle(topic, hangs_up_when_throttled):
    accounts = granting("agent-a", reads=[topic], writes=[topic])
    async with Hosted(accounts, gap=GAP, hangs_up_when_throttled=hangs_up_when_throttled).serving() as url:
        with pytest.raises(Refused, match=f"is open: .* write to {topic.rstrip('+')}"):
            await Agent(config(url, "a")).start()


async def test_a_false_login_that_was_throttled_is_no_proof():
    async with Hosted(ACCOUNTS, gap=0.3, checks_passwords=False).serving() as url:
        await (earlier := Client(login(url, "agent-a", allow_open=True), "agent-a", {})).connect(30)
        await earlier.close()
        dialer._GAP_SECONDS = 0.32
        with pytest.raises(Refused, match="accepts a wrong password"):
            await Agent(config(url, "a")).start()


@pytest.mark.parametrize("action", ["reads", "writes"])
async def test_one_hang_up_by_chance_is_no_denial(action):
    chances = [True]
    broker = Hosted(
        None, gap=GAP, hangs_up_on=lambda *it: it[0] == action and "check-" in it[1] and chances and chances.pop()
    )
    async with broker.serving() as url:
        with pytest.raises(Refused, match="is open"):
            await Client(login(url, "operator"), "operator", {}).connect(30)
    assert not chances


async def test_a_chance_hang_up_costs_no_subscription():
    chances, heard = [True], []
    broker = Hosted(
        ACCOUNTS, gap=GAP, hangs_up_on=lambda *it: it == ("reads", TOPICS.control("a")) and chances and chances.pop()
    )
    async with broker.serving() as url:
        await (client := Client(login(url, "agent-a"), "agent-a", {TOPICS.control("a"): heard.append})).connect(30)
        broker._publish(TOPICS.control("a"), b"order", False)
        await until(lambda: heard)
        await client.close()
    assert not chances


@pytest.mark.parametrize("gap", [GAP, long(1)])
async def test_a_start_takes_few_connections_and_a_return_two(gap, caplog, monkeypatch):
    if gap == 1:
        monkeypatch.undo()
    async with (broker := Hosted(ACCOUNTS, gap=gap)).serving() as url, Agent(config(url, "a")) as robot:
        assert 2 + 7 <= (start := broker.attempts.total()) <= 2 + 1 + 7  # The false logins, and one that came too soon.
        broker.hang_up()
        await until(lambda: "reconnected" in caplog.text)
        assert broker.attempts.total() == start + 2
        broker.accounts = None
        broker.hang_up()
        await until(lambda: "is open" in (robot.trouble or ""))
    assert "retained" not in caplog.text


async def test_a_throttled_broker_without_retained_messages_is_found_out_once(caplog):
    async with (broker := Hosted(ACCOUNTS, gap=GAP, takes_retained=False)).serving() as url, Agent(config(url, "a")):
        assert broker.denied.count(("writes", TOPICS.status("a"))) == 2
    assert "takes no retained messages" in caplog.text


async def test_a_broker_that_accepts_the_login_gets_the_time_that_it_needs():
    dialer._GAP_SECONDS = 0.5
    async with Hosted(ACCOUNTS, gap=0.45).serving() as url:
        await (client := Client(login(url, "operator"), "operator", {})).connect(0.8)
        assert client.connected
        await client.close()


@pytest.mark.parametrize("hangs_up_when_full", [True, False])
async def test_more_than_fifty_neighbors_need_the_wildcard(hangs_up_when_full):
    names, heard = [f"n{number}" for number in range(60)], []
    accounts = field_accounts(TOPICS, {"a": names, "other": []} | {name: ["a"] for name in names})
    handlers = dict.fromkeys([TOPICS.scores("a"), *map(TOPICS.value, names)], heard.append)
    async with (broker := Hosted(accounts, gap=GAP, hangs_up_when_full=hangs_up_when_full)).serving() as url:
        endpoint = login(url, "agent-a", accounts, allow_open=True)
        with pytest.raises(Refused, match=re.escape("only 50 subscriptions") + ".*" + re.escape(TOPICS.value(None))):
            await Client(endpoint, "agent-a", handlers).connect(30)
        assert broker.attempts.total() < 10
        broker.accounts = granting("agent-a", reads=[TOPICS.value(None)], accounts=accounts)
        await (client := Client(endpoint, "agent-a", handlers)).connect(30)
        for topic in (TOPICS.value("other"), *handlers):
            broker._publish(topic, topic.encode(), False)
        await until(lambda: len(heard) >= len(handlers))
        await client.close()
    assert heard == [topic.encode() for topic in handlers]


async def states(url, folder, accounts):
    (folder / "broker").mkdir()
    (folder / "broker/acl").write_text(mosquitto_files(accounts, "127.0.0.1", 1)["acl"])
    endpoint = login(url, "operator", accounts)
    file = save(ConfigFile(broker=endpoint), folder / "operator.toml")
    survey = await Watcher(endpoint, file, Criteria(), max_age=2).survey_once()
    return {robot.name: robot.state for robot in survey.robots}


@pytest.mark.parametrize("rights", [dict, long(early_rights)])
async def test_status_lists_a_stopped_fleet_of_more_robots_than_subscriptions(tmp_path, rights):
    accounts = rights(field_accounts(TOPICS, names := {f"n{number}": [] for number in range(60)}))
    async with (broker := Hosted(accounts, gap=GAP)).serving() as url:
        broker.retained = {TOPICS.status(name): b'{"state": "offline"}' for name in names}
        assert await states(url, tmp_path, accounts) == dict.fromkeys(names, "offline")


@pytest.mark.long
async def test_status_does_without_names_that_the_broker_denies(tmp_path, caplog):
    broker = Hosted(ACCOUNTS, gap=GAP, hangs_up_on=lambda *it: it == ("reads", TOPICS.status("c")))
    async with broker.serving() as url, Agent(config(url, "a")):
        assert (await states(url, tmp_path, ACCOUNTS))["a"] == "running"
    assert "stopped ones are not listed" in caplog.text


@pytest.fixture
def tls(tmp_path):
    issued, context = issue_certificates(["127.0.0.1"]), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    (tmp_path / "server.pem").write_bytes(issued.certificate + issued.key)
    (tmp_path / "ca.pem").write_bytes(issued.authority)
    context.load_cert_chain(tmp_path / "server.pem")
    context.set_alpn_protocols(["x-amzn-mqtt-ca"])
    return context


async def test_a_broker_that_wants_alpn_gets_it(tmp_path, tls):
    async with Hosted(ACCOUNTS, gap=GAP, alpn="x-amzn-mqtt-ca").serving(tls=tls) as url:
        with pytest.raises(BrokerError, match="hung up"):
            await Client(login(url, "operator", ca_file=str(tmp_path / "ca.pem")), "operator", {}).connect(0.5)
        async with Agent(config(url, "a", ca_file=str(tmp_path / "ca.pem"), alpn="x-amzn-mqtt-ca")) as robot:
            assert robot.connected


@pytest.mark.parametrize(
    ("url", "keys", "protocols"),
    [
        ("mqtts://x-ats.iot.eu-west-1.amazonaws.com:443", {"cert_file": "a.pem"}, ["x-amzn-mqtt-ca"]),
        ("mqtts://x-ats.iot.eu-west-1.amazonaws.com:443", {}, ["mqtt"]),
        ("mqtts://x-ats.iot.eu-west-1.amazonaws.com", {}, []),
        ("wss://x-ats.iot.eu-west-1.amazonaws.com", {}, []),
        ("mqtts://mqtt.example.com:443", {}, []),
    ],
)
def test_only_aws_on_port_443_gets_alpn_unasked(url, keys, protocols):
    assert Endpoint(url=url, **keys).alpn_protocols == protocols


@pytest.mark.long
async def test_the_example_sensor_does_without_the_wildcard(tmp_path, tls):
    keys = {"ca_file": str(tmp_path / "ca.pem"), "alpn": "x-amzn-mqtt-ca"}
    async with (
        (broker := Hosted(ACCOUNTS, gap=GAP, alpn=keys["alpn"])).serving(tls=tls) as url,
        AsyncExitStack() as stack,
    ):
        save(own := config(url, "a", 1, **keys), tmp_path / "agent.toml")
        save(ConfigFile(broker=login(url, "sensor-a", **keys)), tmp_path / "sensor.toml")
        await spawn(stack, sys.executable, ROOT / "examples/sensor.py", tmp_path)
        async with all_running(robots := [Agent(own), Agent(config(url, "b", 2, **keys), sensor=genuine)]):
            await until(near(robots, 1.5))
    assert broker.denied.count(("reads", TOPICS.value(None))) == 2
