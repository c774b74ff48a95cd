"""Real field agents on the virtual clock."""

import json
import random

import numpy as np
import pytest

from trustmesh.agents import AgentConfig
from trustmesh.orchestrator.monitor.judgment import Criteria, judge
from trustmesh.orchestrator.monitor.status_board import Claim
from trustmesh.orchestrator.stress.fleet import Fleet
from trustmesh.orchestrator.stress.net import Packet

PERIOD = 0.1
CALIBRATED = {"detector": "calibrated", "honest": {"kind": "uniform", "low": 0.4, "high": 1.0}}
RING = {"a": ("bd", -3.0), "b": ("ac", -1.0), "c": ("bd", 1.0), "d": ("ac", 3.8)}
LINE = {"a": ("b", -3.0), "b": ("ac", 1.0), "c": ("b", 3.5)}


def network_of(graph, inputs):
    """From a networkx graph."""
    return {str(node): ([*map(str, graph[node])], float(value)) for node, value in zip(graph, inputs, strict=True)}


def config(name, update, network=RING, protocol=(), **keys):
    neighbors, value = network[name]
    protocol = CALIBRATED | {"update": update, "start": 3, "kappa": 3} | dict(protocol)
    return AgentConfig.model_validate(
        {"name": name, "neighbors": list(neighbors), "value": value, "protocol": protocol, "state_file": "-", **keys}
    )


class Virtual(Fleet):
    """`own` gives single robots other keys, as in `b={"period": 0.5}`."""

    def __init__(self, update, network=RING, keys=(), **own):
        dice = random.Random(0)
        configs = [config(name, update, network, **dict(keys) | own.get(name, {})) for name in network]
        super().__init__(configs, lambda observer, neighbor: dice.uniform(0.4, 1))

    def __getitem__(self, name):
        return self.robots[name]

    def started(self, rounds=0):
        self.start()
        return self.play(rounds)

    def play(self, rounds):
        self.clock.advance(rounds * PERIOD)
        return self

    def values(self, names=None):
        return [self[name].machine.participant.value[0] for name in names or self.robots]

    def assert_on(self, target, names=None, tolerance=1e-9):
        values = self.values(names)
        assert values == pytest.approx([target] * len(values), abs=tolerance)

    def error(self):
        """The farthest that any robot is from the mean of the inputs."""
        return np.abs(np.subtract(self.values(), np.mean([robot.input for robot in self.robots.values()]))).max()

    def rounds_to_settle(self, most):
        for played in range(20, most, 20):
            if self.play(20).error() < 1e-6:
                return played
        raise AssertionError(f"still {self.error():.2g} off after {most} rounds")

    def troubles(self):
        """By robot, for those that have any."""
        return {name: robot.machine.troubles for name, robot in self.robots.items() if robot.machine.troubles}

    def survey(self, **others):
        statuses = {name: robot.status for name, robot in self.robots.items()} | others
        return judge({name: Claim(status.state, 0, status) for name, status in statuses.items()}, {}, Criteria())

    def state(self, observer, neighbor):
        return self[observer].machine.peers[neighbor].state

    def log(self, name):
        return [entry.text for entry in self.timeline if entry.text.startswith(f"{name!r} logs")]

    def forge(self, sender, *, attack=False, **message):
        self.net.send(Packet(sender, json.dumps(message).encode(), message["round"], attack))
