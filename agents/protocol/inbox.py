"""One neighbor's messages until they are used: by round in lockstep, and the most recent ones when running free."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ...broker.messages import Curvature, Offset
from ...consensus.running_sums import first_summed_round
from ..config import AgentConfig

Violation = Literal[
    "malformed", "wrong_dimension", "out_of_bound", "stale", "two_values", "far_ahead", "false_sum", "flood"
]
Refuse = Callable[[Violation, str], None]

FIELD_LEAD = 4
"""In lockstep, a field agent keeps messages that are this many rounds early. Beyond that, the link needs an offset."""

_TESTBED_LEAD = 32


@dataclass(slots=True, eq=False)
class Ticket:
    """What the sensor has said of one message."""

    number: int
    since: float
    content: int | None
    """A hash of the message; None while its score is ahead of it."""
    answered: bool = False
    score: float | None = None
    counted: bool = False
    """Whether the detector has had that score."""
    waiting: "Heard | None" = None
    """Running free: the message, until it has its score."""


@dataclass(slots=True, eq=False)
class Heard:
    """The part of a neighbor's message that concerns this agent."""

    round: int
    value: list[float]
    ticket: Ticket | None
    sum: list[float] | None
    offset: Offset | None = None
    flow: list[float] | None = None
    degree: int | None = None
    """How many flows the message has; None from an agent in lockstep."""
    boot: int | None = None
    rho: float | None = None
    share: list[float] | None = None
    """Of the sender's budget."""
    hops: list[int] | None = None
    curvature: Curvature | None = None
    order: int = 0


Used = list[Heard | None]
"""For each peer, the message that counts in a round."""


class RecentInbox:
    def __init__(self, refuse: Refuse) -> None:
        self._refuse = refuse
        self._boot: int | None = None
        self._newest_round = -1
        self._kept = self._used = 0
        """The `order` of the last message that was kept, and of the last one that was used."""
        self._latest: Heard | None = None
        self._scored: Heard | None = None
        self.rho = math.inf
        self.curvature: Curvature | None = None

    def hold(self, message: Heard, *, needs_score: bool) -> bool:
        """Keep a message unless it is a repeat or an old one. Returns whether it was kept."""
        if message.boot == self._boot and message.round <= self._newest_round:
            if message.round < self._newest_round:
                self._refuse("stale", f"round {message.round} after round {self._newest_round}")
            return False
        self._kept = message.order = self._kept + 1
        self._boot, self._newest_round, self.rho = message.boot, message.round, message.rho or math.inf
        self._latest, self.curvature = message, message.curvature
        if (ticket := message.ticket) and ticket.score is not None:
            self._scored = message
        elif ticket and needs_score:
            ticket.waiting = message
        return True

    def note_answer(self, ticket: Ticket) -> None:
        if (message := ticket.waiting) and ticket.score is not None:
            ticket.waiting = None
            if not self._scored or message.order > self._scored.order:
                self._scored = message

    def take(self, *, needs_score: bool) -> Heard | None:
        """The newest message that may count, unless it or a newer one has been used."""
        message = self._scored if needs_score else self._latest
        if not message or message.order <= self._used:
            return None
        self._used = message.order
        return message


class RoundInbox:
    """It keeps a few rounds at most, and passes on only a value that is the first for its round and fits its sum."""

    def __init__(self, config: AgentConfig, refuse: Refuse) -> None:
        self.refuse = refuse
        self.range = config.range
        self._lead = FIELD_LEAD if config.mode == "field" else _TESTBED_LEAD
        self._held: dict[int, Heard] = {}
        self._newest = self._far_ahead = -1
        self.sums_from = first_summed_round(config.protocol)
        self.sum_round = (self.sums_from or 0) - 1
        self.sum = [0.0] * config.layout.dimensions
        """Its last running sum, which was for `sum_round`."""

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
            if message.sum is None or not self._adds_up(message.value, message.sum, round - self.sum_round - 1):
                return self.refuse("false_sum", f"in round {round}")
            self.sum_round, self.sum = round, message.sum
        return message

    def start_over(self, round: int, sum: list[float]) -> None:
        """Forget the peer's count of rounds, and check its next sum against this one."""
        self._held.clear()
        self._newest = self._far_ahead = -1
        self.sum_round, self.sum = round, sum

    def _adds_up(self, value: list[float], sum: list[float], unseen_rounds: int) -> bool:
        """The sum must have grown by this value, plus an allowed value for each round that we missed."""
        low, high = self.range
        for coordinate, total, before in zip(value, sum, self.sum, strict=True):
            rounding = 1e-15 * (unseen_rounds + 2) * (abs(before) + (unseen_rounds + 1) * max(-low, high))
            if not unseen_rounds * low - rounding <= total - before - coordinate <= unseen_rounds * high + rounding:
                return False
        return True
