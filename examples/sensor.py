"""Scores from a program that knows only the wire protocol: python sensor.py sensor.toml [SUSPECT ...]

It hears what its agent's neighbors send and scores each transmission, low for the suspects. A real sensor would
measure something here. `trustmesh deploy --field` writes a sensor.toml for each robot, which several programs can use
at once. Without such a file: SENSOR_PASSWORD=... python sensor.py HOST PORT MESH AGENT [SUSPECT ...]
"""

import hashlib
import itertools
import json
import os
import random
import socket
import ssl
import sys
import time
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
CERTIFICATE_NOT_YET_VALID = 9


def read_toml(file: Path) -> dict[str, Any]:
    return tomllib.loads(file.read_text(encoding="utf-8-sig"))


def read_arguments(config: str, *suspects: str) -> tuple[str, dict[str, Any], Path, tuple[str, ...]]:
    """The agent's name, the `[broker]` table, the folder that its paths start from, and the suspects."""
    if "SENSOR_PASSWORD" in os.environ and not Path(config).exists():
        port, mesh, agent = suspects[:3]
        login = {"username": f"sensor-{quote(agent, safe='')}", "password": os.environ["SENSOR_PASSWORD"]}
        return agent, {"url": f"mqtt://{config}:{port}", "mesh": mesh, **login}, Path(), suspects[3:]
    file = Path(config, "sensor.toml") if Path(config).is_dir() else Path(config)
    broker = read_toml(file)["broker"]
    if "signing_key" in broker:
        sys.exit("error: this fleet is signed; see signed_sensor.py.")
    if "urls" in broker:  # Any one of them reaches the agent. trustmesh.agents.RemoteAgent uses them all.
        broker["url"] = broker["urls"][0]
    if "@" in broker["url"]:
        sys.exit("error: the url holds a login; give it as username and password instead.")
    if broker.get("username", "").startswith("sensor-"):
        agent = unquote(broker["username"].removeprefix("sensor-").partition("@")[0])
    else:  # A login of your own.
        agent = read_toml(file.with_name("agent.toml"))["name"]
    return agent, broker, file.parent, suspects


def free_logins(broker: dict[str, Any], mesh: str, user: str) -> Iterator[str]:
    """A login has one connection. So claim a number that no program here has, and another for each new connection."""
    taken = 0
    for number in itertools.cycle(range(1, 9)):
        taken += 1
        with ExitStack() as claim, suppress(OSError):
            if sys.platform == "linux":
                digest = hashlib.sha256(f"{broker['url']} {mesh} {user}@{number}".encode()).hexdigest()
                claim.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0trustmesh-{digest}")
            taken = 0
            yield user if number == 1 and "client_id" in broker else f"{user}@{number}"
        if taken == 8:
            print(f"Other programs have all the logins of {user}; waiting for one to end.", file=sys.stderr)
        time.sleep(0.1)


class Sensor:
    def __init__(self, agent: str, broker: dict[str, Any], folder: Path, suspects: tuple[str, ...]) -> None:
        self.agent, self.broker, self.folder, self.suspects = agent, broker, folder, suspects
        self.mesh, prefix = broker.get("mesh", "default"), broker.get("topic_prefix")
        self.root = f"{prefix.rstrip('/')}/trustmesh/{self.mesh}" if prefix else f"trustmesh/{self.mesh}"
        self.latest = dict[str, bytes]()
        self.has_connected = self.refused = False
        self.failed_wildcards = 0

    def run(self) -> None:
        user, username = f"sensor-{quote(self.agent, safe='')}", self.broker.get("username")
        for login in free_logins(self.broker, self.mesh, user):
            try:
                self.serve(login if username == user else username, login)
                if self.refused and username == user:  # This broker has no numbered logins.
                    time.sleep(1.1)  # Hosted ones take one connection a second.
                    self.serve(user, login)
            except OSError as error:
                if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code == CERTIFICATE_NOT_YET_VALID:
                    print(f"Waiting for the clock, which says {time.ctime()}: {error.verify_message}.", file=sys.stderr)
                    time.sleep(2)
                elif not self.has_connected:
                    raise
            else:
                if self.refused:
                    sys.exit("error: the broker refuses this login.")
                if not self.has_connected:
                    sys.exit("error: the broker hung up. If it wants TLS or a certificate, give the sensor.toml.")
                print("Lost the broker; reconnecting.", file=sys.stderr)
            time.sleep(1.1)

    def serve(self, username: str | None, part: str) -> None:
        """One connection, until it ends."""
        broker, url, self.refused = self.broker, urlsplit(self.broker["url"]), False
        client_id = broker.get("client_id", f"{self.mesh}-{{part}}").replace("{part}", part)
        transport = "websockets" if url.scheme.startswith("ws") else "tcp"
        client = Client(CallbackAPIVersion.VERSION2, client_id, transport=transport, reconnect_on_failure=False)
        client.ws_set_options(url._replace(scheme="", netloc="", path=url.path or "/mqtt").geturl())
        client.username_pw_set(username, broker.get("password"))
        if url.scheme in ("mqtts", "wss"):
            files = (broker.get(key) and str(self.folder / broker[key]) for key in ("ca_file", "cert_file", "key_file"))
            on_aws = url.scheme == "mqtts" and url.port == 443 and ".amazonaws.com" in url.netloc
            alpn = broker.get("alpn", on_aws and ("x-amzn-mqtt-ca" if "cert_file" in broker else "mqtt"))
            client.tls_set(
                *files, keyfile_password=broker.get("key_password", ""), alpn_protocols=[alpn] if alpn else None
            )
        client.on_connect, client.on_message = self.connected, self.score
        client.connect(url.hostname or "", url.port or PORTS[url.scheme])
        client.loop_forever()

    def topic(self, branch: str, name: str) -> str:
        level = quote(name, safe="")
        return f"{self.root}/{branch}/{level.replace('.', '%2E') if self.broker.get('escape_dots') else level}"

    def connected(self, client: Client, userdata: None, flags: Any, reason: Any, properties: Any) -> None:
        self.refused = reason.is_failure
        if self.refused:
            return
        self.has_connected = True
        if self.failed_wildcards < 2:
            self.failed_wildcards += 1  # Until it is granted.
            client.on_subscribe = self.wildcard_answered
            client.subscribe(f"{self.root}/value/+")  # Mosquitto passes on only the neighbors, also new ones.
        else:  # Other brokers deny that, or hang up on it.
            for neighbor in read_toml(self.folder / "agent.toml")["neighbors"]:
                client.subscribe(self.topic("value", str(neighbor)))
            print(f"Scoring for {self.agent}, with the neighbors in its agent.toml.", file=sys.stderr)

    def wildcard_answered(self, client: Client, userdata: None, packet: int, reasons: Any, properties: Any) -> None:
        if reasons[0].is_failure:
            client.disconnect()
        else:
            self.failed_wildcards = 0
            print(f"Scoring for {self.agent}.", file=sys.stderr)

    def score(self, client: Client, userdata: None, message: MQTTMessage) -> None:
        neighbor = unquote(message.topic.rpartition("/")[2])
        # A waiting agent repeats itself.
        if message.retain or neighbor == self.agent or self.latest.get(neighbor) == message.payload:
            return
        self.latest[neighbor] = message.payload
        # With a ranging radio, this is `trustmesh.agents.RangeScorer(calibration, agent).score(neighbor, ...)`.
        reading = random.uniform(0.0, 0.6) if neighbor in self.suspects else random.uniform(0.4, 1.0)
        with suppress(ValueError, KeyError, TypeError, RecursionError):  # A neighbor may send anything.
            scores = {"v": 1, "round": json.loads(message.payload)["round"], "scores": {neighbor: reading}}
            client.publish(self.topic("scores", self.agent), json.dumps(scores))


if len(sys.argv) < 2:
    sys.exit(__doc__)
try:
    Sensor(*read_arguments(*sys.argv[1:])).run()
except KeyError as error:
    sys.exit(f"error: {sys.argv[1]} is not a sensor's config: {error} is missing or unknown.")
except (OSError, ValueError) as error:
    sys.exit(f"error: {error}")
except KeyboardInterrupt:
    pass
