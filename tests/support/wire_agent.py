"""A `flow` agent that follows docs/reference/wire-protocol.md with plain paho, and shares no code with trustmesh.

Run it as `python wire_agent.py agent.toml`. It obeys no membership orders, and saves nothing across a restart.
"""

import json
import math
import queue
import random
import sys
import time
import tomllib
from collections import deque
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import paho.mqtt.client as mqtt


def vector(numbers, dimensions):
    if len(numbers) != dimensions or not all(type(n) in (int, float) and math.isfinite(n) for n in numbers):
        raise ValueError("not one finite number for each dimension")
    return [float(n) for n in numbers]


def smaller(a, b):
    return 0.0 if a * b <= 0 else min(a, b, key=abs)


class Link:
    def __init__(self, dimensions):
        self.flow = [0.0] * dimensions
        self.recent = deque(maxlen=256)  # Values, oldest first
        self.newest = self.used = None  # the one that is kept, and the one that was last used
        self.heard = self.scored = -math.inf  # when the last Value and the last score came
        self.by_round = False  # whether scores carry a round
        self.reputation = 0.5
        self.banned = self.offered = self.active = False

    def score(self, score, round):
        """The detector: a moving average, which must stay between the scores of attacks and the honest ones."""
        self.reputation += (score - self.reputation) / 4
        self.scored, self.by_round = time.monotonic(), round is not None
        for value in self.recent:
            if value["round"] == round and (not self.newest or value["heard"] > self.newest["heard"]):
                self.newest = value

    def excluded(self):
        return self.banned or self.reputation < 0.35

    def status(self):
        state = "active" if self.active else "one_way" if self.offered else "excluded" if self.excluded() else "silent"
        return {"state": state}


class Agent:
    def __init__(self, config):
        self.name, self.low, self.high, self.period = (config[key] for key in ("name", "low", "high", "period"))
        self.settings = {"update": "flow", "low": self.low, "high": self.high, "period": self.period}
        self.input, self.x = list(config["value"]), list(config["value"])
        self.links = {name: Link(len(self.x)) for name in config["neighbors"]}
        self.round, self.boot = 0, random.getrandbits(31)

    def receive(self, kind, sender, message):
        if kind == "value":
            self.keep(self.links[sender], message)
        elif kind == "input":
            value = message["value"]
            value = vector(value if isinstance(value, list) else [value], len(self.x))
            if all(u == self.clip(u) for u in value):
                self.input = value
        else:
            for name, score in message["scores"].items():
                if name in self.links and score is not None and 0 <= score <= 1:
                    self.links[name].score(score, message.get("round"))

    def keep(self, link, message):
        if any(message["settings"][key] != self.settings[key] for key in ("update", "low", "high")):
            return
        value = vector(message["value"], len(self.x))
        flows = {name: vector(flow, len(self.x)) for name, flow in message["flows"].items()}
        boot, number = int(message["boot"]), int(message["round"])
        if link.recent and boot == link.recent[-1]["boot"] and number <= link.recent[-1]["round"]:
            return
        link.banned |= any(x != self.clip(x) for x in value)
        link.heard = time.monotonic()
        link.recent.append({"boot": boot, "round": number, "value": value, "flows": flows, "heard": link.heard})
        if not link.by_round:
            link.newest = link.recent[-1]

    def clip(self, x):
        return min(max(x, self.low), self.high)

    def step(self):
        """Does one period's steps, and returns the Value to publish."""
        d = sum(link.offered for link in self.links.values())
        recently = time.monotonic() - max(1.0, 10 * self.period)
        for link in self.links.values():
            trusted = not link.excluded() and min(link.heard, link.scored) > recently
            link.active = trusted and link.offered and link.newest is not None and self.name in link.newest["flows"]
            link.offered = trusted
            if not link.active:
                link.flow = [0.0] * len(self.x)
            elif link.newest is not link.used:
                link.used = theirs = link.newest
                weight = 1 / (1 + max(d, len(theirs["flows"])))
                coordinates = zip(link.flow, theirs["flows"][self.name], theirs["value"], self.x, strict=True)
                link.flow = [smaller(f, -g) + (x_j - x) * weight for f, g, x_j, x in coordinates]
        for k, u in enumerate(self.input):
            x = u + sum(link.flow[k] for link in self.links.values())
            self.x[k] = self.clip(x)
            pushing = [link.flow for link in self.links.values() if link.flow[k] * (x - self.x[k]) > 0]
            push = sum(flow[k] for flow in pushing)
            for flow in pushing:
                flow[k] *= 1 - (x - self.x[k]) / push
        self.round += 1
        flows = {name: link.flow for name, link in self.links.items() if link.offered}
        return {"round": self.round, "boot": self.boot, "value": self.x, "flows": flows, "settings": self.settings}

    def status(self):
        numbers = {"round": self.round, "value": self.x, "input": self.input, "low": self.low, "high": self.high}
        return {"state": "running", **numbers, "links": {name: link.status() for name, link in self.links.items()}}


def main(path):
    config = tomllib.loads(Path(path).read_text(encoding="utf-8"))
    agent, broker, inbox = Agent(config), config["broker"], queue.SimpleQueue()

    def topic(kind, name=agent.name):
        return f"trustmesh/{broker['mesh']}/{kind}/{quote(name, safe='')}"

    topics = [topic("scores"), topic("input"), *(topic("value", name) for name in agent.links)]
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv311)
    client.username_pw_set(broker["username"], broker["password"])
    client.will_set(topic("status"), json.dumps({"v": 1, "state": "offline"}), retain=True)
    client.on_connect = lambda *_: client.subscribe([(name, 0) for name in topics])
    client.on_message = lambda _client, _data, packet: inbox.put(packet)
    url = urlsplit(broker["url"])
    client.connect(url.hostname, url.port)
    client.loop_start()
    status_due = 0.0
    while True:
        time.sleep(agent.period)
        for _ in range(inbox.qsize()):
            packet = inbox.get()
            kind, sender = packet.topic.split("/")[-2:]
            try:
                if not packet.retain:
                    agent.receive(kind, unquote(sender), json.loads(packet.payload))
            except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
                print(f"dropped a malformed message on {packet.topic}: {error!r}", file=sys.stderr)
        client.publish(topic("value"), json.dumps({"v": 1, **agent.step()}))
        if time.monotonic() >= status_due:
            status_due = time.monotonic() + 1
            client.publish(topic("status"), json.dumps({"v": 1, **agent.status()}), retain=True)


if __name__ == "__main__":
    main(sys.argv[1])
