"""A sensor for a signed fleet: python signed_sensor.py sensor.toml NAME READING

Once a second, it gives the robot NAME that reading. Scores go the same way, on the topic `scores/NAME`. It knows only
the format in docs/reference/signing.md, and needs paho-mqtt and an Ed25519 library. It leaves out TLS and further
brokers; sensor.py shows how to log in anywhere.
"""

import os
import struct
import sys
import time
import tomllib
from pathlib import Path
from urllib.parse import quote, urlsplit

from nacl.signing import SigningKey
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

MESSAGE, ANSWER, CHALLENGE = 1, 2, 3
NO_ROSTER = 2**32 - 1  # A part that checks nobody needs no list of members, and asks for none.


class Signer:
    def __init__(self, secret: str, operator_key: str, session: bytes) -> None:
        self.key, self.session = SigningKey(bytes.fromhex(secret)), session
        self.prefix = b"trustmesh signed 1\0" + bytes.fromhex(operator_key)
        self.latest: dict[str, tuple[int, bytes, float]] = {}

    def message(self, topic: str, payload: bytes, now: float) -> bytes:
        number = self.latest.get(topic, (0,))[0] + 1
        self.latest[topic] = number, payload, now
        return self.signed(topic, struct.pack(">BI8sQ", MESSAGE, NO_ROSTER, self.session, number) + payload)

    def answer(self, challenge: bytes, now: float) -> tuple[str, bytes] | None:
        nonce, topic = challenge[9:33], challenge[33:].decode(errors="replace")
        if challenge[:9] != bytes([CHALLENGE]) + self.session or topic not in self.latest:
            return None
        number, payload, sent_at = self.latest[topic]
        age = min(int(1000 * (now - sent_at)) + 1, 2**32 - 1)
        header = struct.pack(">BI8sQ24sI", ANSWER, NO_ROSTER, self.session, number, nonce, age)
        return topic, self.signed(topic, header + payload)

    def signed(self, topic: str, body: bytes) -> bytes:
        return body + self.key.sign(self.prefix + topic.encode() + b"\0" + body).signature


def main(config: str, name: str, reading: str) -> None:
    broker = tomllib.loads(Path(config).read_text(encoding="utf-8-sig"))["broker"]
    signer = Signer(broker["signing_key"], broker["operator_key"], session=os.urandom(8))
    root, level = f"trustmesh/{broker.get('mesh', 'default')}", quote(name, safe="")
    url, topic = urlsplit(broker.get("url") or broker["urls"][0]), f"{root}/input/{level}"

    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(broker.get("username"), broker.get("password"))
    client.on_connect = lambda *_: client.subscribe(f"{root}/challenge/sensor-{level}")
    client.on_message = lambda *event: (it := signer.answer(event[2].payload, time.monotonic())) and client.publish(*it)
    client.connect(url.hostname or "", url.port or 1883)
    client.loop_start()
    while True:
        client.publish(topic, signer.message(topic, reading.encode(), time.monotonic()))
        time.sleep(1)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
