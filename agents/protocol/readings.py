"""One link's scores in the field, and which of its messages they vouch for.

A score either judges the sender as such, or names one message by the sender's own round number. Both reach the
detector, whatever the sender does with its numbers. Matching only decides whether a message may move the value, and
in doubt it may not.
"""

import math
from dataclasses import dataclass

_MAX_KEPT = 256


@dataclass(slots=True)
class Ticket:
    """What the sensor has said of one message."""

    number: int
    since: float
    content: int | None
    """A hash of the message; None while its score is ahead of it."""
    answered: bool = False
    scored: bool = False


class Readings:
    """A number names one message for `window` seconds."""

    def __init__(self, window: float, *, per_message: bool) -> None:
        self._window = window
        self._tickets: dict[int, Ticket] = {}
        self._scores: dict[int | None, float] = {}
        self._named_at = self._garbled_at = -math.inf
        self.per_message = per_message
        """Whether the sensor scores single messages."""
        self.lag: float | None = None
        """Seconds from the latest answered message to its answer."""

    def ticket(self, number: int, payload: bytes, now: float) -> Ticket:
        ticket, content = self._tickets.get(number) or self._open(number, now), hash(payload)
        if ticket.content is None:
            ticket.content = content
        if ticket.content != content or now - self._garbled_at < self._window:
            return Ticket(number, now, content, answered=True)  # Its score could not be told from another message's.
        return ticket

    def garbled(self, now: float) -> None:
        """A message was unreadable to us. The sensor may have scored it all the same, under any number."""
        self._garbled_at = now

    def add(self, number: int | None, score: float | None, now: float) -> None:
        if number is None:
            if score is not None:
                self._scores[None] = score
                self.per_message = now - self._named_at < self._window
            return
        self.per_message, self._named_at = True, now
        ticket = self._tickets.get(number) or self._open(number, now)
        if not ticket.answered:
            ticket.answered, self.lag = True, now - ticket.since
        if score is not None:
            ticket.scored = True
            if len(self._scores) >= _MAX_KEPT:
                number = -1
            # The lowest counts, or a genuine second message would cover for the lie that came first.
            self._scores[number] = min(score, self._scores.get(number, 1))

    def vouch_for(self, ticket: Ticket | None) -> bool:
        return not self.per_message or (ticket is not None and ticket.scored)

    def take(self, now: float) -> list[float]:
        """The scores since the last call."""
        tickets = self._tickets
        while tickets and now - tickets[oldest := next(iter(tickets))].since > self._window:
            del tickets[oldest]
        scores, self._scores = self._scores, {}
        return [*scores.values()]

    def _open(self, number: int, now: float) -> Ticket:
        if len(self._tickets) >= _MAX_KEPT:
            del self._tickets[next(iter(self._tickets))]
        ticket = self._tickets[number] = Ticket(number, now, None)
        return ticket
