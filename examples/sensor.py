"""Scores from a program that knows only the wire protocol: python sensor.py HOST PORT MESH AGENT [SUSPECT ...]

It hears what AGENT's neighbors send and scores each transmission, low for the suspects. A real sensor would
measure something here. The password of the agent's sensor account is in SENSOR_PASSWORD.
"""

import json
import os
import random
import sys
from contextlib import suppress
from urllib.parse import quote, unquote

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

host, port, mesh, agent, *suspects = sys.argv[1:]
level = quote(agent, safe="")
latest: dict[str, bytes] = {}


def score(client: Client, userdata: None, message: MQTTMessage) -> None:
    neighbor = unquote(message.topic.rpartition("/")[2])
    if (
        message.retain or neighbor == agent or latest.get(neighbor) == message.payload
    ):  # A waiting agent repeats itself.
        return
    latest[neighbor] = message.payload
    reading = random.uniform(0.0, 0.6) if neighbor in suspects else random.uniform(0.4, 1.0)
    with suppress(ValueError, KeyError, TypeError, RecursionError):  # A neighbor may send anything.
        scores = {"v": 1, "round": json.loads(message.payload)["round"], "scores": {neighbor: reading}}
        client.publish(f"trustmesh/{mesh}/scores/{level}", json.dumps(scores))


client = Client(CallbackAPIVersion.VERSION2)
client.username_pw_set(f"sensor-{level}", os.environ["SENSOR_PASSWORD"])
client.on_connect = lambda *_: client.subscribe(f"trustmesh/{mesh}/value/+")  # The broker passes on only neighbors.
client.on_message = score
client.connect(host, int(port))
client.loop_forever()
