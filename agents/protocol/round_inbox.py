"""One neighbor's messages in lockstep, held until their round.

It keeps a few rounds at most, and passes on only a value that is the first for its round and consistent with its
running sum.
"""

from typing import Any

from ..config import AgentConfig
from .link import Heard, Link


class RoundInbox:
    """Messages may be `lead` rounds early, and carry running sums from round `sums_from` on."""

    def __init__(self, link: Link, config: AgentConfig, sums_from: int | None, lead: int) -> None:
        self.link = link
        self._range = config.range
        self._sums_from = sums_from
        self._lead = lead
        self._held: dict[int, Heard] = {}
        self._newest = -1
        self._far_ahead = -1
        self._sum_round = (sums_from or 0) - 1
        self._sum = [0.0] * len(config.value)

    def hold(self, message: Heard, current: int) -> bool:
        """Keep a message until its round. Returns whether it shows the peer to be alive and making its way."""
        round = message.round
        if round > current + self._lead:
            self._far_ahead = round
            self.link.refuse("far_ahead", f"round {round} in round {current}")
            return True
        self._far_ahead = -1
        first = self._held.setdefault(round, message) if round >= current else message
        if first is not message and (first.value, first.sum) != (message.value, message.sum):
            self.link.refuse("two_values", f"in round {round}")
        if round < self._newest:
            if round < current:
                self.link.refuse("stale", f"round {round} after round {self._newest}")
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
        if message and self._sums_from is not None and round >= self._sums_from:
            if message.sum is None or not self._adds_up(message.value, message.sum, round - self._sum_round - 1):
                return self.link.refuse("false_sum", f"in round {round}")
            self._sum_round, self._sum = round, message.sum
        if message:
            self.link.usable_in = round
        return message

    def start_over(self, round: int, sum: list[float]) -> None:
        """Forget the peer's count of rounds, and check its next sum against this one."""
        self._held.clear()
        self._newest = self._far_ahead = -1
        self._sum_round, self._sum = round, sum

    def state(self) -> dict[str, Any]:
        return {"sum_round": self._sum_round, "sum": self._sum}

    def restore(self, saved: dict[str, Any]) -> None:
        self._sum_round, self._sum = saved["sum_round"], saved["sum"]

    def _adds_up(self, value: list[float], sum: list[float], unseen_rounds: int) -> bool:
        """The sum must have grown by this value, plus an allowed value for each round that we missed."""
        low, high = self._range
        for coordinate, total, before in zip(value, sum, self._sum, strict=True):
            rounding = 1e-15 * (unseen_rounds + 2) * (abs(before) + (unseen_rounds + 1) * max(-low, high))
            if not unseen_rounds * low - rounding <= total - before - coordinate <= unseen_rounds * high + rounding:
                return False
        return True
