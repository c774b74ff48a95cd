"""The broker and the radios between members of a virtual fleet."""

import hashlib
import random
from collections.abc import Callable
from typing import NamedTuple

from ...consensus.link_faults import FaultyLink, LinkFaults
from .clock import Clock


class Packet(NamedTuple):
    """An encoded `Value`, with what a sensor would find out about it."""

    sender: str
    payload: bytes
    number: int
    attack: bool
    sealed: bytes = b""
    """In a signed fleet: the bytes that travel."""


Deliver = Callable[[Packet], None]


class Carrier:
    """What lies between the agents and the broker. This one adds nothing."""

    breach: str | None = None
    """What it has let through that it must not."""

    def restart(self, name: str) -> None:
        pass

    def wrap(self, packet: Packet) -> Packet:
        return packet

    def towards(self, receiver: str, deliver: Deliver) -> Deliver:
        return deliver


class Net:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._listeners: dict[str, dict[str, Deliver]] = {}
        self._faulty: dict[tuple[str, str], FaultyLink[Packet]] = {}
        self.carrier = Carrier()
        self.latency = 0.002
        self._loss, self._dice = 0.0, random.Random(0)
        self.cut_off: set[str] = set()
        """One side of a partition."""
        self.offline: set[str] = set()
        """The members that cannot reach the broker."""
        self.digest = hashlib.sha256()
        """Of every value sent."""

    def listen(self, receiver: str, sender: str, deliver: Deliver) -> None:
        self._listeners.setdefault(sender, {})[receiver] = deliver

    def set_faults(self, faults: LinkFaults | None, seed: str = "") -> None:
        links = [(sender, receiver) for sender, listeners in self._listeners.items() for receiver in listeners]
        self._faulty = {link: FaultyLink(faults, f"{seed}/{link}") for link in links} if faults else {}

    def lose(self, share: float, seed: float = 0) -> None:
        """For good, and on top of any passing faults."""
        self._loss, self._dice = share, random.Random(seed)

    def send(self, packet: Packet, only_to: str | None = None) -> None:
        self.digest.update(packet.payload)
        self.pass_on(self.carrier.wrap(packet), only_to)

    def pass_on(self, packet: Packet, only_to: str | None = None) -> None:
        sender, arrival = packet.sender, self._clock.now + self.latency
        if sender in self.offline:
            return
        for receiver, deliver in self._listeners.get(sender, {}).items():
            if only_to not in (None, receiver) or (self._loss and self._dice.random() < self._loss):
                continue
            if receiver in self.offline or (sender in self.cut_off) != (receiver in self.cut_off):
                continue
            deliver = self.carrier.towards(receiver, deliver)
            if link := self._faulty.get((sender, receiver)):
                for delay, copy in link.carry(packet):
                    self._clock.at(arrival + delay, deliver, copy)
            else:
                self._clock.at(arrival, deliver, packet)
