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
    """Decides for a batch of attackers. Attackers know the protocol that they are up against."""

    shows_in_scores: ClassVar[bool] = True

    def __init__(self, attack: Attack, protocol: Protocol) -> None:
        self.attack = attack
        self.protocol = protocol

    @abstractmethod
    def probability(self, round: int, attacks: Floats) -> Floats | float:
        """The chance of attacking in `round`, for attackers that have each attacked `attacks` times."""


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
