"""One neighbor's messages, checked and held until their round. No I/O, and no clock.

A peer is hostile. Whatever it sends, this keeps a few rounds of it at most, and passes on only a value
that is well formed, in range, first for its round, and consistent with its running sum.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any, Literal

from ..broker.errors import BadMessage
from ..broker.messages import Value
from ..consensus.settings import ValueRange

Violation = Literal[
    "malformed", "wrong_dimension", "out_of_bound", "stale", "two_values", "far_ahead", "false_sum", "flood"
]

# Messages read from one peer between two of our own. An honest peer sends about one.
_BURST = 256


class Peer:
    """`report` hears of each refusal, with its kind and a detail."""

    def __init__(
        self,
        value_range: ValueRange,
        dimensions: int,
        sums_from: int | None,
        lead: int,
        report: Callable[[Violation, str], None],
    ) -> None:
        self._range = value_range
        self._dimensions = dimensions
        self._sums_from = sums_from
        self._lead = lead
        self._report = report
        self._held: dict[int, Value] = {}
        self._newest = -1
        self._far_ahead = -1
        self._allowance = _BURST
        self._sum_round = (sums_from or 0) - 1
        self._sum = [0.0] * dimensions
        self.banned = False
        self.violations = Counter[str]()

    def read(self, payload: bytes) -> Value | None:
        """The message, if it is fit to look at. A value out of range bans its sender, as in the paper."""
        self._allowance -= 1
        if self._allowance < 0:
            return self.refuse("flood", f"more than {_BURST} messages at once")
        try:
            message = Value.decode(payload)
        except BadMessage as error:
            return self.refuse("malformed", str(error))
        value, (low, high) = message.value, self._range
        if len(value) != self._dimensions or (message.sum is not None and len(message.sum) != self._dimensions):
            return self.refuse("wrong_dimension", f"expected {self._dimensions} number(s)")
        if min(value) < low or max(value) > high:
            self.banned = True
            return self.refuse("out_of_bound", f"a value outside [{low}, {high}]")
        return message

    def hold(self, message: Value, current: int) -> bool:
        """Keep a message until its round. Returns whether it shows the peer to be alive and making its way."""
        round = message.round
        if round > current + self._lead:
            self._far_ahead = round
            self.refuse("far_ahead", f"round {round} in round {current}")
            return True
        self._far_ahead = -1
        if round >= current and self._held.setdefault(round, message) is not message:
            first = self._held[round]
            if (first.value, first.sum) != (message.value, message.sum):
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

    def take(self, round: int) -> Value | None:
        """The peer's message for `round`, which is now ending."""
        self._held.pop(round - 1, None)  # One that came while the last round was being closed.
        message = self._held.pop(round, None)
        if message is None or self._sums_from is None or round < self._sums_from:
            return message
        if message.sum is None or not self._adds_up(message.value, message.sum, round - self._sum_round - 1):
            return self.refuse("false_sum", f"in round {round}")
        self._sum_round, self._sum = round, message.sum
        return message

    def start_over(self, round: int, sum: list[float]) -> None:
        """Forget the peer's count of rounds, and check its next sum against this one."""
        self._held.clear()
        self._newest = self._far_ahead = -1
        self._sum_round, self._sum = round, sum

    def renew_allowance(self) -> None:
        self._allowance = _BURST

    def refuse(self, violation: Violation, detail: str) -> None:
        self.violations[violation] += 1
        self._report(violation, detail)

    def state(self) -> dict[str, Any]:
        return {"banned": self.banned, "sum_round": self._sum_round, "sum": self._sum}

    def restore(self, saved: dict[str, Any]) -> None:
        self.banned, self._sum_round, self._sum = saved["banned"], saved["sum_round"], saved["sum"]

    def _adds_up(self, value: list[float], sum: list[float], unseen_rounds: int) -> bool:
        """The sum must have grown by this value, plus an allowed value for each round that we missed."""
        low, high = self._range
        for coordinate, total, before in zip(value, sum, self._sum, strict=True):
            rounding = 1e-15 * (unseen_rounds + 2) * (abs(before) + (unseen_rounds + 1) * max(-low, high))
            if not unseen_rounds * low - rounding <= total - before - coordinate <= unseen_rounds * high + rounding:
                return False
        return True
