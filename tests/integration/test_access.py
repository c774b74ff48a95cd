"""What an agent with valid credentials can and cannot do, on Mosquitto as `run` and as `deploy` set it up.

A broker handles a client's packets in order and acknowledges each. So once a forgery is acknowledged and a
later, genuine message has arrived first, the forgery was dropped: no test has to wait and hope.
"""

import asyncio
import ssl
from contextlib import asynccontextmanager

import aiomqtt
import pytest
import pytest_asyncio
from paho.mqtt import client as paho

from support import wait_until
from support.deployed import RING, deploy, listens, login_in, standing_orders, started
from support.live import mosquitto
from trustmesh.broker.client import Client
from trustmesh.broker.errors import Refused
from trustmesh.broker.tls import issue_certificates
from trustmesh.broker.topics import Topics
from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.live.local import LocalRuntime
from trustmesh.orchestrator.scenario import prepare

ATTACKER, NEIGHBOR, STRANGER = "agent-2", "agent-1", "agent-0"

# A topic, who may write it, and who may read it.
NOT_THE_ATTACKERS = {
    "another agent's value": ("value/0", STRANGER, NEIGHBOR),
    "another agent's scores": ("scores/1", "trust", NEIGHBOR),
    "another agent's attack flag": ("testbed/transmission/1", NEIGHBOR, "trust"),
    "another agent's report": ("testbed/report/1", NEIGHBOR, "orchestrator"),
    "another agent's status": ("status/1", NEIGHBOR, "orchestrator"),
    "another agent's orders": ("control/1", "orchestrator", NEIGHBOR),
    "the trust service's orders": ("testbed/trust/control", "orchestrator", "trust"),
    "an operator's request": ("testbed/inject", "operator", "orchestrator"),
}
READ_ONLY = {
    "a neighbor's value": ("value/1", NEIGHBOR, STRANGER),
    "its own scores": ("scores/2", "trust", ATTACKER),
    "its own orders": ("control/2", "orchestrator", ATTACKER),
}


def each(cases):
    return pytest.mark.parametrize(("topic", "writer", "reader"), cases.values(), ids=cases)


class Mesh:
    def __init__(self, login):
        self.login = login
        self.endpoint = login(ATTACKER)
        self.tls = ssl.create_default_context(cafile=self.endpoint.ca_file) if self.endpoint.tls else None

    def topic(self, rest):
        return f"trustmesh/{self.endpoint.mesh}/{rest}"

    @asynccontextmanager
    async def client(self, user, *topics, **options):
        login = self.login(owner := user.partition("@")[0])
        async with aiomqtt.Client(
            login.host, login.port, username=user, password=login.password, tls_context=self.tls, timeout=30, **options
        ) as client:
            for topic in (Topics(login.mesh).echo(owner), *topics):
                await client.subscribe(topic)
            client.user = owner
            yield client

    async def send(self, user, topic, payload, **options):
        async with self.client(user) as client:
            await client.publish(topic, payload, qos=1, **options)

    async def inbox(self, client):
        """All that the client has been sent so far."""
        await client.publish(Topics(self.endpoint.mesh).echo(client.user), b"end")
        payloads = []
        async with asyncio.timeout(30):
            async for message in client.messages:
                if message.payload == b"end":
                    break
                payloads.append(message.payload)
        return payloads

    def die_with_will(self, user, topic, payload):
        """Returns once the broker has seen the connection break."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.username_pw_set(user, self.login(user).password)
        client.will_set(topic, payload)
        if self.tls:
            client.tls_set_context(self.tls)
        client.connect(self.endpoint.host, self.endpoint.port)
        wait_until(lambda: client.loop(0.05) or client.is_connected())
        assert client.is_connected()
        with client.socket() as connection:
            connection.settimeout(30)
            connection.sendall(b"\x00\x00")  # Not a packet, so the broker hangs up.
            while connection.recv(100):
                pass


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def as_run(tmp_path_factory):
    runtime = LocalRuntime(prepare(load_scenario("paper", RING)), tmp_path_factory.mktemp("run"), mosquitto(), None)
    try:
        await runtime.open()
        await asyncio.to_thread(wait_until, lambda: listens(runtime.endpoint.port))
        yield Mesh(runtime.endpoint_of)
    finally:
        await runtime.close()


def deployed(folder, *options):
    mosquitto()
    port = deploy(folder, RING, *options)
    files = [file for file in folder.rglob("*.toml") if file.stem not in ("scenario", "deployment", "roster")]
    logins = {login.username: login for login in map(login_in, files)}
    with started("broker", "--config", folder / "broker/mosquitto.conf"):
        wait_until(lambda: listens(port))
        if "--field" in options:  # Or the orders could turn up in the middle of a test.
            asyncio.run(standing_orders(folder, lambda orders: len(orders) == 4))
        yield Mesh(logins.__getitem__)


@pytest.fixture(scope="module")
def as_deployed(tmp_path_factory):
    yield from deployed(tmp_path_factory.mktemp("testbed"), "--tls")


@pytest.fixture(scope="module")
def in_the_field(tmp_path_factory):
    yield from deployed(tmp_path_factory.mktemp("field"), "--field")


@pytest.fixture(params=["as_run", "as_deployed"])
def mesh(request):
    return request.getfixturevalue(request.param)


@each(NOT_THE_ATTACKERS | READ_ONLY)
async def test_an_agent_cannot_publish(mesh, topic, writer, reader):
    async with mesh.client(reader, topic := mesh.topic(topic)) as listener:
        if reader == ATTACKER:  # A login has one connection at a time.
            await listener.publish(topic, b"forged", qos=1)
        else:
            await mesh.send(ATTACKER, topic, b"forged")
        await mesh.send(writer, topic, b"genuine")
        assert await mesh.inbox(listener) == [b"genuine"]


@each(NOT_THE_ATTACKERS)
async def test_an_agent_cannot_read(mesh, topic, writer, reader):
    topic = mesh.topic(topic)
    async with mesh.client(ATTACKER, topic, "#", "$SYS/#") as spy, mesh.client(reader, topic) as listener:
        await mesh.send(writer, topic, b"private")
        assert await mesh.inbox(listener) == [b"private"]
        assert await mesh.inbox(spy) == []


async def test_the_attacker_is_heard_under_its_own_name_and_hears_its_neighbor(mesh):
    values = mesh.topic("value/+")
    async with mesh.client(ATTACKER, values) as attacker, mesh.client(NEIGHBOR, values) as neighbor:
        await attacker.publish(mesh.topic("value/2"), b"from 2", qos=1)
        await neighbor.publish(mesh.topic("value/1"), b"from 1", qos=1)
        assert (await mesh.inbox(attacker), await mesh.inbox(neighbor)) == ([b"from 1"], [b"from 2"])


async def test_a_will_cannot_speak_for_another(mesh):
    async with mesh.client(NEIGHBOR, mesh.topic("value/+")) as listener:
        await asyncio.to_thread(mesh.die_with_will, ATTACKER, mesh.topic("value/0"), b"forged")
        await asyncio.to_thread(mesh.die_with_will, ATTACKER, mesh.topic("value/2"), b"its own")
        assert await mesh.inbox(listener) == [b"its own"]


async def test_a_retained_message_cannot_be_planted_erased_or_overheard(mesh):
    topic = mesh.topic("value/0")

    async def retained_for(user):
        async with mesh.client(user, topic) as latecomer:
            return await mesh.inbox(latecomer)

    await mesh.send(ATTACKER, topic, b"forged", retain=True)
    assert await retained_for(NEIGHBOR) == []
    try:
        await mesh.send(STRANGER, topic, b"genuine", retain=True)
        await mesh.send(ATTACKER, topic, b"", retain=True)
        assert await retained_for(NEIGHBOR) == [b"genuine"]
        assert await retained_for(ATTACKER) == []
    finally:
        await mesh.send(STRANGER, topic, b"", retain=True)


@pytest.mark.parametrize("client_id", [NEIGHBOR, "chosen-by-the-victim"])
async def test_only_its_own_login_can_take_a_clients_place(mesh, client_id):
    async with mesh.client(NEIGHBOR, topic := mesh.topic("value/2"), identifier=client_id) as victim:
        async with mesh.client(ATTACKER, identifier=client_id) as attacker:
            await attacker.publish(topic, b"still there?", qos=1)
        assert await mesh.inbox(victim) == [b"still there?"]
        async with mesh.client(NEIGHBOR), asyncio.timeout(30):
            with pytest.raises(aiomqtt.MqttError, match="Disconnected"):
                await anext(victim.messages)


@pytest.mark.parametrize("victim", [NEIGHBOR, "operator", "sensor-1", "sensor-1@2", "sensor-2@1"])
async def test_a_numbered_login_takes_no_others_place(in_the_field, victim):
    mesh = in_the_field
    async with mesh.client(victim, identifier=victim) as client, mesh.client("sensor-1@1", identifier=victim):
        assert await mesh.inbox(client) == []


@pytest.mark.parametrize("sensor", ["sensor-0", "sensor-0@10"])
async def test_a_sensor_scores_for_its_own_agent_only(in_the_field, sensor):
    mesh = in_the_field
    async with mesh.client(NEIGHBOR, topic := mesh.topic("scores/1")) as agent, mesh.client(sensor, "#") as other:
        await mesh.send(ATTACKER, mesh.topic("value/2"), b"no neighbor of 0")
        await other.publish(topic, b"forged", qos=1)
        await mesh.send(ATTACKER, topic, b"forged")
        await mesh.send("sensor-1", topic, b"genuine")
        assert await mesh.inbox(agent) == [b"genuine"]
        assert await mesh.inbox(other) == []


@pytest.mark.parametrize(
    ("topic", "writer", "forgers"),
    [
        ("membership/1", "operator", [ATTACKER, NEIGHBOR, "sensor-1", "sensor-2"]),
        ("input/1", "sensor-1", [ATTACKER, NEIGHBOR, "sensor-2", "operator", "operator-relay"]),
    ],
)
async def test_only_the_operator_gives_orders_and_only_its_own_sensor_an_input(in_the_field, topic, writer, forgers):
    mesh = in_the_field
    async with mesh.client(NEIGHBOR, topic := mesh.topic(topic)) as agent, mesh.client(STRANGER, topic) as other:
        for forger in forgers:
            if forger == NEIGHBOR:  # A login has one connection at a time.
                await agent.publish(topic, b"forged", qos=1)
            else:
                await mesh.send(forger, topic, b"forged")
        await mesh.send(writer, topic, b"genuine")
        assert [payload for payload in await mesh.inbox(agent) if b"revision" not in payload] == [b"genuine"]
        assert await mesh.inbox(other) == []


async def log_in(endpoint, **changes):
    client = Client(endpoint.model_copy(update=changes), ATTACKER, {})
    await client.connect(30)
    await client.close()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"username": None, "password": None}, "refuses anonymous clients"),
        ({"password": "guess"}, "refused the password of user 'agent-2'"),
    ],
)
async def test_a_bad_login_is_refused_with_its_reason(mesh, changes, message):
    await log_in(mesh.endpoint)
    with pytest.raises(Refused, match=message):
        await log_in(mesh.endpoint, **changes)


async def test_an_untrusted_certificate_is_refused_with_its_reason(as_deployed, tmp_path):
    endpoint, other = as_deployed.endpoint, tmp_path / "other.pem"
    other.write_bytes(issue_certificates(["127.0.0.1"]).authority)
    await log_in(endpoint)
    for changes in ({"ca_file": str(other)}, {"ca_file": None}):
        with pytest.raises(Refused, match=r"certificate of the broker .* is not trusted"):
            await log_in(endpoint, **changes)
    with pytest.raises(Refused, match=r"not trusted \(Hostname mismatch"):
        await log_in(endpoint, url=f"mqtts://localhost:{endpoint.port}")
