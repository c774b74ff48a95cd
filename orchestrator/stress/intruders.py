"""Members that break the protocol on purpose. Each talks to one victim, and answers in the victim's own terms."""

import json
import random
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...broker.messages import Offset, Value
from ...consensus.quadratics import unpacked
from ...consensus.updates.flow import pulls
from .fleet import Fleet
from .net import Packet
from .robot import Robot


class Intruder:
    """It follows the protocol, and sends the top of the range. Until `turn` is called it scores like anyone else."""

    def __init__(self, name: str, victim: Robot, fleet: Fleet, dice: random.Random) -> None:
        self.name = name
        self.present = False
        self._victim = victim
        self._fleet = fleet
        self._dice = dice
        self._turned = False
        self._heard: Value | None = None
        self._count = 0
        self._gap = np.zeros(1)
        """Its running sum less its victim's."""
        victim.reconfigure(neighbors=[*victim.config.neighbors, name])
        fleet.net.listen(name, victim.name, self._hear)

    def enter(self) -> None:
        self.present = True

    def leave(self) -> None:
        self.present = False

    def turn(self) -> None:
        self._turned = True

    def respond(self, heard: Value) -> None:
        self.send(self.message(heard, self._top))

    def message(self, heard: Value, value: list[float], *, booked: int = 0) -> dict[str, Any]:
        """A message that the victim will accept. It also books the top of the range for `booked` skipped rounds."""
        victim, gaps = self._victim.name, np.subtract(value, heard.value)
        message = {"round": heard.round, "value": value, "settings": heard.settings and heard.settings.model_dump()}
        if heard.flows is not None:
            theirs = np.array(heard.flows.get(self.name, 0 * gaps))
            rho = heard.settings and heard.settings.rho
            flow = -theirs - (rho * gaps if rho else pulls(gaps[None], np.ones(1), np.array([len(heard.flows)]))[0])
            if curvature := heard.curvature:
                root, message["curvature"] = unpacked(curvature.root, len(gaps)), curvature.model_dump()
                flow = -theirs - curvature.factor * root.T @ (root @ gaps)
            return message | {"round": self._count, "boot": 0, "flows": {victim: flow.tolist()}}
        offset = (heard.offsets or {}).get(self.name) or Offset(rounds=0)
        if heard.sum is not None:
            self._gap = self._gap + gaps + booked * np.subtract(self._top, heard.value)
            message["sum"] = (self._gap + heard.sum + (offset.sum or 0)).tolist()
        if self.name in (heard.offsets or {}):
            opposite = {"rounds": -offset.rounds, "sum": offset.sum and np.negative(offset.sum).tolist()}
            message |= {"round": max(heard.round + offset.rounds, 0), "offsets": {victim: opposite}}
        return message

    def send(self, message: dict[str, Any], lie: bool | None = None) -> None:
        """A `lie` scores 0. By default that is every message once it has turned."""
        attack = self._turned if lie is None else lie
        self._fleet.net.send(Packet(self.name, json.dumps(message).encode(), message["round"], attack))

    def fresh_offset(self, heard: Value, message: dict[str, Any]) -> dict[str, Any]:
        """The same under a new count of rounds, with as much in its sum as a new offset allows."""
        shift = self._dice.randrange(10**3, 10**9)
        if heard.flows is not None:
            return message | {"round": shift, "boot": shift}
        offset: dict[str, Any] = {"rounds": -shift}
        if heard.sum is not None:
            self._gap = np.full(len(heard.sum), 4 * self._victim.config.range.width)
            message["sum"], offset["sum"] = (self._gap + heard.sum).tolist(), [0.0] * len(heard.sum)
        return message | {"round": heard.round + shift, "offsets": {self._victim.name: offset}}

    @cached_property
    def _top(self) -> list[float]:
        layout = self._victim.config.layout
        return np.broadcast_to(layout.range.high, layout.dimensions).tolist()

    def _hear(self, packet: Packet) -> None:
        heard, earlier = Value.decode(packet.payload), self._heard
        self._heard = heard
        if self.present and (earlier is None or heard.round != earlier.round):
            self._count += 1
            self.respond(heard)


class Skipper(Intruder):
    """Speaks in every fourth round."""

    def respond(self, heard: Value) -> None:
        if self._count % 4 == 0:
            self.send(self.message(heard, self._top, booked=3))


class Churner(Intruder):
    """Once turned, it takes a fresh offset three times a round, so that none lasts until a late score arrives."""

    def respond(self, heard: Value) -> None:
        if not self._turned:
            return super().respond(heard)
        clock = self._fleet.clock
        for third in range(3):
            message = self.fresh_offset(heard, self.message(heard, self._top))
            clock.at(clock.now + third * self._victim.config.period / 3, self.send, message)
        return None


class Forger(Intruder):
    """Once turned, it sends false sums, flows and degrees, and now and then plain nonsense."""

    def respond(self, heard: Value) -> None:
        message, dice = self.message(heard, self._top), self._dice
        if self._turned:
            false = [dice.choice([-1, 1]) * 10 ** dice.uniform(-3, 300) for _ in heard.value]
            strangers = dict.fromkeys(map(str, range(-dice.randrange(20), 0)), false)
            message |= {"flows": strangers | {self._victim.name: false}} if "flows" in message else {"sum": false}
            if dice.random() < 0.1:
                message |= dice.choice([{"value": []}, {"value": [0.0] * 255}, {"v": 0}, {"round": 2**53}])
        self.send(message)


class Convict(Intruder):
    """Each time that its victim starts, it gets itself banned. Otherwise it keeps to the rules, with good scores."""

    _banned_by: object = None

    def respond(self, heard: Value) -> None:
        machine = self._victim.machine
        if machine and self.name in machine.peers and machine.peers[self.name].banned:
            self._banned_by = machine
        message = self.message(heard, self._top)
        self.send(message if machine is self._banned_by else message | {"value": [1e200] * len(heard.value)})


class Echo(Intruder):
    """Sends back its victim's own value, and makes what it can of skipped rounds or of one offset."""

    _offset: dict[str, Any] | None = None

    def respond(self, heard: Value) -> None:
        if self.name > self._victim.name:  # Only the end whose name sorts first may choose an offset.
            if self._count % 4 == 0:
                self.send(self.message(heard, heard.value, booked=3))
            return
        message = self.message(heard, heard.value)
        if heard.flows is not None:
            message["flows"] = {self._victim.name: [self._dice.uniform(-1e6, 1e6) for _ in heard.value]}
        elif not heard.offsets or self.name not in heard.offsets:
            message = self.fresh_offset(heard, message)
        self.send(message)


class Flapper(Intruder):
    """Again and again it withdraws its trust, falls silent, or takes its flow back at once or bit by bit."""

    WAYS: ClassVar = {"withdraws": 2, "falls silent": 60, "zeroes": 1, "whittles": 10}
    """With the rounds that each lasts, after `steady` rounds of good behavior."""

    def __init__(self, name: str, victim: Robot, fleet: Fleet, dice: random.Random) -> None:
        super().__init__(name, victim, fleet, dice)
        self.how = dice.choice(list(self.WAYS))
        self.steady = dice.randrange(2, 30)

    def respond(self, heard: Value) -> None:
        message = self.message(heard, self._top)
        if self._count % (self.steady + self.WAYS[self.how]) >= self.steady:
            if self.how == "falls silent" or heard.flows is None:
                return
            share = {"zeroes": 0, "whittles": 0.85}.get(self.how)
            flow = message["flows"][self._victim.name]
            theirs = np.array(heard.flows.get(self.name, flow))
            message["flows"] = {} if share is None else {self._victim.name: (-share * theirs).tolist()}
        self.send(message)
