"""A virtual robot's sensor. Attacks score 0, and everything else as an honest link does."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

from .net import Packet


class Hookup(StrEnum):
    CALLBACK = "as a callback"
    PER_MESSAGE = "over MQTT, for each message"
    PER_SENDER = "over MQTT, for each sender"


@dataclass
class VirtualSensor:
    honest_score: Callable[[str], float]
    """The next one for a neighbor; NaN for none."""
    hookup: Hookup = Hookup.CALLBACK
    lag: float = 0.001
    """Seconds that a reading takes."""
    coverage: float = 1
    """The share of messages that it gets a reading of."""
    interval: float = 0
    """The least seconds between two readings of one neighbor."""
    rigged: bool = False
    """Whether a fault depends on how it is set up."""
    blind_to: set[str] = field(default_factory=set)
    framed: set[str] = field(default_factory=set)
    """Honest neighbors that it scores 0."""
    next_score: dict[str, float] = field(default_factory=dict)
    """Freak readings, by neighbor."""
    dice: random.Random = field(default_factory=lambda: random.Random(0))
    last_attack_at: dict[str, float] = field(default_factory=dict)
    _due: dict[str, float] = field(default_factory=dict)

    def read(self, packet: Packet, now: float) -> float | None:
        sender = packet.sender
        if sender in self.blind_to or (self.coverage < 1 and self.dice.random() >= self.coverage):
            return None
        if self.interval:
            if now < self._due.setdefault(sender, now + self.dice.random() * self.interval):
                return None
            self._due[sender] = now + self.interval
        if packet.attack:
            self.last_attack_at[sender] = now
            return 0.0
        if sender in self.framed:
            return 0.0
        score = self.next_score.pop(sender) if sender in self.next_score else self.honest_score(sender)
        return None if math.isnan(score) else score
