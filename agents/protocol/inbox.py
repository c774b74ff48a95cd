"""One neighbor's messages until they are used: by round in lockstep, and the most recent ones when running free."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ...broker.messages import Offset, SharedSettings
from ...consensus.running_sums import first_summed_round
from ..config import AgentConfig
from .readings import Ticket

Violation = Literal[
    "malformed", "wrong_dimension", "out_of_bound", "stale", "two_values", "far_ahead", "false_sum", "flood"
]
Refuse = Callable[[Violation, str], None]

FIELD_LEAD = 4
"""In lockstep, a field agent keeps messages that are this many rounds early. Beyond that, the link needs an offset."""

_TESTBED_LEAD = 32
_MAX_PENDING = 256
_TIMED_MESSAGES = 8


@dataclass(slots=True)
class Heard:
    """The part of a neighbor's message that concerns this agent."""

    round: int
    value: list[float]
    ticket: Ticket | None
    """In the field: what the sensor has said of it."""
    sum: list[float] | None
    offset: Offset | None = None
    flow: list[float] | None = None
    degree: int | None = None
    """How many flows the message has; None from an agent in lockstep."""
    boot: int | None = None
    settings: SharedSettings | None = None


Used = list[Heard | None]
"""For each peer, the message that counts in a round."""


class RecentInbox:
    def __init__(self, refuse: Refuse) -> None:
        self._refuse = refuse
        self._boot: int | None = None
        self._newest = -1
        self._arrivals = deque[float](maxlen=_TIMED_MESSAGES)
        self.pending = deque[Heard](maxlen=_MAX_PENDING)
        """Messages that are newer than the last one used, oldest first."""
        self.rho = math.inf
        self.period = 0.0
        """The neighbor's. It must keep a long one that it claims, or the claim would make old scores pass for fresh."""

    def hold(self, message: Heard, now: float) -> bool:
        """Keep a message unless it is a repeat or an old one. Returns whether it was kept."""
        if message.boot == self._boot and message.round <= self._newest:
            if message.round < self._newest:
                self._refuse("stale", f"round {message.round} after round {self._newest}")
            return False
        self._boot, self._newest, arrivals, settings = message.boot, message.round, self._arrivals, message.settings
        self.pending.append(message)
        arrivals.append(now)
        self.period, self.rho = (settings.period, settings.rho or math.inf) if settings else (0, math.inf)
        if len(arrivals) == _TIMED_MESSAGES:
            self.period = min(self.period, 2 * (now - arrivals[0]) / _TIMED_MESSAGES)
        return True


class RoundInbox:
    """It keeps a few rounds at most, and passes on only a value that is the first for its round and fits its sum."""

    def __init__(self, config: AgentConfig, refuse: Refuse) -> None:
        self.refuse = refuse
        self._range = config.range
        self._lead = FIELD_LEAD if config.mode == "field" else _TESTBED_LEAD
        self._held: dict[int, Heard] = {}
        self._newest = self._far_ahead = -1
        self.sums_from = first_summed_round(config.protocol)
        self._sum_round = (self.sums_from or 0) - 1
        self._sum = [0.0] * len(config.value)

    def hold(self, message: Heard, current: int) -> bool:
        """Keep a message until its round. Returns whether it shows the peer to be alive and making its way."""
        round = message.round
        if round > current + self._lead:
            self._far_ahead = round
            self.refuse("far_ahead", f"round {round} in round {current}")
            return True
        self._far_ahead = -1
        first = self._held.setdefault(round, message) if round >= current else message
        if first is not message and (first.value, first.sum) != (message.value, message.sum):
            self.refuse("two_values", f"in round {round}")
        if round < self._newest:
            if round < current:
                self.refuse("stale", f"round {round} after round {self._newest}")
            return False
        self._newest = round
        return True

    def has_passed(self, round: int) -> bool:
        """Whether waiting is pointless: the value is here, or a later one is and so this one was lost."""
        return self._newest >= round or self._far_ahead >= round

    def peek(self, round: int) -> Heard | None:
        return self._held.get(round)

    def take(self, round: int) -> Heard | None:
        """The peer's message for `round`, which is now ending."""
        message = self._held.pop(round, None)
        if message and self.sums_from is not None and round >= self.sums_from:
            if message.sum is None or not self._adds_up(message.value, message.sum, round - self._sum_round - 1):
                return self.refuse("false_sum", f"in round {round}")
            self._sum_round, self._sum = round, message.sum
        return message

    def start_over(self, round: int, sum: list[float]) -> None:
        """Forget the peer's count of rounds, and check its next sum against this one."""
        self._held.clear()
        self._newest = self._far_ahead = -1
        self._sum_round, self._sum = round, sum

    def state(self) -> dict[str, Any]:
        return {"sum_round": self._sum_round, "sum": self._sum}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._sum_round, self._sum = saved["sum_round"], saved["sum"]

    def _adds_up(self, value: list[float], sum: list[float], unseen_rounds: int) -> bool:
        """The sum must have grown by this value, plus an allowed value for each round that we missed."""
        low, high = self._range
        for coordinate, total, before in zip(value, sum, self._sum, strict=True):
            rounding = 1e-15 * (unseen_rounds + 2) * (abs(before) + (unseen_rounds + 1) * max(-low, high))
            if not unseen_rounds * low - rounding <= total - before - coordinate <= unseen_rounds * high + rounding:
                return False
        return True
