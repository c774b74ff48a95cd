"""Attack schedules: the probability of attacking in a round, given the attacks made so far."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..arrays import Floats
from ..catalog import SCHEDULES
from ..protocol import Protocol
from ..stateful import Stateful
from .settings import Attack


class Schedule(Stateful, ABC):
    """Decides when a batch of attackers attacks. `attack.send` chooses the value that they then send."""

    shows_in_scores: ClassVar[bool] = True
    """Set this to False for an attacker whose lies score like honest messages."""

    def __init__(self, attack: Attack, protocol: Protocol) -> None:
        self.attack = attack
        """The attack's settings. `attack.options` has your own."""
        self.protocol = protocol
        """The protocol that the attackers are up against."""

    @abstractmethod
    def probability(self, round: int, attacks: Floats) -> Floats | float:
        """The chance of attacking in `round`: one number, or one for each attacker.

        `attacks` counts each attacker's attacks so far. With `attack.per_neighbor`, it and the result have an entry for
        each link.
        """


class Always(Schedule):
    """p = 1."""

    def probability(self, round: int, attacks: Floats) -> float:
        return 1.0


class Stationary(Schedule):
    """The same probability in every round."""

    def probability(self, round: int, attacks: Floats) -> float:
        return self.attack.probability


class Fading(Schedule):
    """The paper's first attack: min(p(t) + exp(-0.8 attacks), 1), where p sums to sqrt((1 + eps2) n ln n)."""

    def probability(self, round: int, attacks: Floats) -> Floats:
        floor = self._total(round + 1) - self._total(round)
        return np.minimum(floor + np.exp(-0.8 * attacks), 1)

    def _total(self, rounds: int) -> float:
        return math.sqrt((1 + self.attack.epsilon) * rounds * math.log(rounds)) if rounds else 0.0


class Softplus(Schedule):
    """The paper's second attack as printed: p = 0.3 + ln(1 + exp(-0.005 t)), which falls."""

    def probability(self, round: int, attacks: Floats) -> float:
        return 0.3 + math.log1p(math.exp(-0.005 * round))


class Rising(Schedule):
    """The paper's second attack as described in words: p = 0.3 + ln(2 - exp(-0.005 t)), which rises."""

    def probability(self, round: int, attacks: Floats) -> float:
        return 0.3 + math.log(2 - math.exp(-0.005 * round))


class Sleeper(Schedule):
    """Behaves until `wake`, then always attacks."""

    def probability(self, round: int, attacks: Floats) -> float:
        return float(round >= self.attack.wake)


class Burst(Schedule):
    """All attackers strike together, in the last `length` rounds of every `period`."""

    def probability(self, round: int, attacks: Floats) -> float:
        return float(round % self.attack.period >= self.attack.period - self.attack.length)


class Threshold(Schedule):
    """Attacks whenever its expected lag, gap times attacks, would stay within `margin` of Algorithm 1's threshold."""

    def probability(self, round: int, attacks: Floats) -> Floats:
        if self.attack.gap is None:
            raise ValueError("the threshold schedule needs attack.gap")
        allowed_lag = self.attack.margin * self.protocol.threshold_after(round + 1)
        return (self.attack.gap * (attacks + 1) <= allowed_lag).astype(np.float64)


class Stealth(Always):
    """Always lies, but has beaten the side channel: its scores look honest."""

    shows_in_scores = False


def find_schedule(name: str) -> type[Schedule]:
    return SCHEDULES.find(name)
