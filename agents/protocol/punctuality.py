"""Decides which neighbors are worth waiting for, in lockstep.

A deadline alone would let a dead neighbor cost one in every round, and a staller answer just before it for ever.
So a neighbor that misses a deadline is not awaited until it speaks again, and each has a limited credit of waiting
time, which refills slowly. An agent that is itself kept waiting repeats its last message; a trusted neighbor that does
so uses its credit more slowly, which stops one delay from cascading. Untrusted neighbors also use up a shared credit,
so that they gain nothing by taking turns.
"""

from collections.abc import Callable, Collection, Container
from dataclasses import dataclass

# In deadlines:
_FULL_CREDIT = 6.0
_GRACE = 1 / 8  # Lateness up to this is jitter, and free.
_STILL_WAITING = 1 / 3  # A neighbor heard this recently is alive.

_UNEXCUSED_RATE = 3  # A plain staller runs out of credit well before the honest agents it delays.
_REFILL = 0.02  # The share of all time that one neighbor may waste in the long run.


@dataclass(slots=True)
class Punctuality:
    """One neighbor's record."""

    name: str
    silent: bool = False
    heard_at: float = 0
    credit: float = _FULL_CREDIT
    exhausted: bool = False
    """From when its credit runs out until it has a deadline's worth again."""
    timeouts: int = 0

    def heard(self, now: float) -> None:
        self.heard_at, self.silent = now, False

    def use_credit(self, deadlines: float) -> None:
        self.credit -= deadlines
        self.exhausted |= self.credit <= 0


class Pacer:
    """`trusted` gives the names of the neighbors that the agent listens to."""

    def __init__(self, deadline: float, trusted: Callable[[], Container[str]]) -> None:
        self.deadline = deadline
        self._trusted = trusted
        self._shared = Punctuality("")
        self._since = self._charged_until = self._refilled_at = 0.0

    def not_awaited(self, neighbors: Collection[Punctuality], now: float) -> set[str]:
        """Those that the next round goes on without."""
        for record in (self._shared, *neighbors):
            if record.credit < _FULL_CREDIT:
                record.credit += _REFILL * (now - self._refilled_at) / self.deadline
                record.exhausted &= record.credit < 1
        self._refilled_at = now
        return self._given_up(neighbors)

    def start_waiting(self, now: float) -> None:
        self._since, self._charged_until = now, now + _GRACE * self.deadline

    def overdue(self, now: float) -> bool:
        return now - self._since >= self.deadline

    def give_up(self, late: Collection[Punctuality], now: float, *, cut_off: bool) -> set[str]:
        """Charge the `late` neighbors for the time since the last call, and return those to stop waiting for.

        While this agent is `cut_off`, hearing nothing from anyone, the silence is not their doing.
        """
        # A long gap between calls means that this process was stopped, which is no neighbor's fault either.
        elapsed = 0.0 if cut_off else min(max(now - self._charged_until, 0) / self.deadline, _GRACE)
        self._charged_until, trusted = max(now, self._charged_until), self._trusted()
        for record in late:
            quiet = (now - record.heard_at) / self.deadline
            record.use_credit(elapsed * (1 if record.name in trusted and quiet < _STILL_WAITING else _UNEXCUSED_RATE))
            record.silent |= quiet >= 1 and self.overdue(now)
        if any(record.name not in trusted for record in late):
            self._shared.use_credit(elapsed * _UNEXCUSED_RATE)
        abandoned = self._given_up(late)
        for record in late:
            record.timeouts += record.name in abandoned and not cut_off
        return abandoned

    def _given_up(self, neighbors: Collection[Punctuality]) -> set[str]:
        names = {record.name for record in neighbors if record.silent or record.exhausted}
        if self._shared.exhausted:
            trusted = self._trusted()
            names.update(record.name for record in neighbors if record.name not in trusted)
        return names
