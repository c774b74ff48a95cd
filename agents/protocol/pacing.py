"""Decides which neighbors are worth waiting for.

A deadline alone would let a dead neighbor cost one in every round, and a staller answer just before it
for ever. So a neighbor that misses a deadline is not awaited until it speaks again, and all lateness is
paid from a small account that refills slowly. An agent that is itself kept waiting repeats its last
message; a trusted neighbor that does so gets more time, which stops one delay from cascading.
Untrusted neighbors also pay from a shared account, so that they gain nothing by taking turns.
"""

from collections import Counter
from collections.abc import Collection, Container, Iterable

# In deadlines:
_FULL_CREDIT = 6.0
_GRACE = 1 / 8  # Lateness up to this is jitter, and free.
_STILL_WAITING = 1 / 3  # A neighbor heard this recently is alive.

_UNEXCUSED_PRICE = 3  # A plain staller runs out of credit well before the honest agents it delays.
_REFILL = 0.02  # The share of all time that one neighbor may waste in the long run.
_SHARED = ""  # No neighbor has this name.


class Pacer:
    """Neighbors that are not `in_touch` at the start are awaited only once they have spoken."""

    def __init__(self, neighbors: Collection[str], deadline: float, *, in_touch: bool) -> None:
        self.deadline = deadline
        self.timeouts = Counter[str]()
        self._heard_at = dict.fromkeys(neighbors, 0.0)
        self._credit = dict.fromkeys([*neighbors, _SHARED], _FULL_CREDIT)
        self._silent = set() if in_touch else set(neighbors)
        self._in_debt: set[str] = set()
        self._resting: set[str] = set()
        self._since = self._charged_until = self._refilled_at = 0.0

    def rewire(self, neighbors: Collection[str], new: Collection[str]) -> None:
        """Keep accounts for exactly these neighbors. The `new` ones start out of touch."""
        self._heard_at = {name: self._heard_at.get(name, 0.0) for name in neighbors}
        self._credit = {name: self._credit.get(name, _FULL_CREDIT) for name in [*neighbors, _SHARED]}
        self.timeouts = Counter({name: count for name, count in self.timeouts.items() if name in neighbors})
        self._silent.update(new)
        for names in (self._silent, self._in_debt, self._resting):
            names.intersection_update(self._credit)

    def heard(self, neighbor: str, now: float) -> None:
        self._heard_at[neighbor] = now
        self._silent.discard(neighbor)

    def not_awaited(self, trusted: Container[str], now: float) -> set[str]:
        """The neighbors that the next round goes on without."""
        for account in list(self._in_debt):
            self._credit[account] += _REFILL * (now - self._refilled_at) / self.deadline
            if self._credit[account] >= 1:
                self._resting.discard(account)
            if self._credit[account] >= _FULL_CREDIT:
                self._in_debt.discard(account)
        self._refilled_at = now
        if not self._resting:
            return set(self._silent)
        return self._silent | {name for name in self._heard_at if self._resting & _accounts(name, trusted)}

    def start_waiting(self, now: float) -> None:
        self._since, self._charged_until = now, now + _GRACE * self.deadline

    def overdue(self, now: float) -> bool:
        return now - self._since >= self.deadline

    def give_up(self, late: Iterable[str], trusted: Container[str], now: float, *, cut_off: bool) -> set[str]:
        """Charge the `late` neighbors for the time since the last call, and return those to stop waiting for.

        While this agent is `cut_off`, hearing nothing from anyone, the silence is not their doing.
        """
        # A long gap between calls means that this process was stopped, which is no neighbor's fault either.
        elapsed = 0.0 if cut_off else min(max(now - self._charged_until, 0) / self.deadline, _GRACE)
        self._charged_until = max(now, self._charged_until)
        quiet = {neighbor: (now - self._heard_at[neighbor]) / self.deadline for neighbor in late}
        for account in {account for name in quiet for account in _accounts(name, trusted)} if elapsed else ():
            excused = account in trusted and quiet[account] < _STILL_WAITING
            self._credit[account] -= elapsed * (1 if excused else _UNEXCUSED_PRICE)
            self._in_debt.add(account)
            if self._credit[account] <= 0:
                self._resting.add(account)
        if self.overdue(now):
            self._silent |= {neighbor for neighbor in quiet if quiet[neighbor] >= 1}
        abandoned = {name for name in quiet if name in self._silent or self._resting & _accounts(name, trusted)}
        if not cut_off:
            self.timeouts.update(sorted(abandoned))
        return abandoned


def _accounts(neighbor: str, trusted: Container[str]) -> set[str]:
    return {neighbor} if neighbor in trusted else {neighbor, _SHARED}
