"""One link's scores in the field: which messages they vouch for, and which of them the detector gets.

A score either judges the sender as such, or names one message by the sender's own round number. Matching decides
whether a message may move the value, and in doubt it may not.

In each round the detector gets the score of the message that is used, and one of the others, whatever the sender has
done with its numbers. It does not get them all, or a sender could drown its lies in genuine messages that nobody uses.
Nor is it the lowest, which would frame an honest neighbor that merely has a shorter period.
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
    score: float | None = None
    counted: bool = False
    """Whether the detector has had that score."""


class Readings:
    """A number names one message for `window` seconds."""

    def __init__(self, window: float, *, per_message: bool) -> None:
        self.window = window
        self._tickets: dict[int, Ticket] = {}
        self._scored: dict[int, Ticket] = {}
        self._expired: dict[int, float] = {}
        """When messages came that gave up waiting, to tell a sensor that is very late from one that is dead."""
        self._of_sender: float | None = None
        self._turn = 0
        self._named_at = self._garbled_at = -math.inf
        self.per_message = per_message
        """Whether the sensor scores single messages."""
        self.lag: float | None = None
        """Seconds from the latest answered message to its answer."""

    def ticket(self, number: int, payload: bytes, now: float) -> Ticket:
        ticket, content = self._tickets.get(number) or self._open(number, now), hash(payload)
        if ticket.content is None:
            self._expired.pop(number, None)
            ticket.content = content
        if ticket.content != content or now - self._garbled_at < self.window:
            return Ticket(number, now, content, answered=True)  # Its score could not be told from another message's.
        return ticket

    def garbled(self, now: float) -> None:
        """A message was unreadable to us. The sensor may have scored it all the same, under any number."""
        self._garbled_at = now

    def add(self, number: int | None, score: float | None, now: float) -> None:
        if number is None:
            if score is not None:
                self._of_sender = score
                self.per_message = now - self._named_at < self.window
            return
        self.per_message, self._named_at = True, now
        ticket = self._tickets.get(number) or self._open(number, now)
        if not ticket.answered:
            ticket.answered, self.lag = True, now - self._expired.pop(number, ticket.since)
        if score is None:
            return
        if ticket.score is not None and not ticket.counted:  # A genuine second message must not cover for a lie.
            score = min(score, ticket.score)
        ticket.score, ticket.counted = score, False
        if len(self._scored) < _MAX_KEPT:
            self._scored[number] = ticket

    def vouch_for(self, ticket: Ticket | None) -> bool:
        return not self.per_message or (ticket is not None and ticket.score is not None)

    def take(self, used: Ticket | None, now: float) -> list[float]:
        """The scores that count in a round that is ending."""
        tickets = self._tickets
        while tickets and now - tickets[oldest := next(iter(tickets))].since > self.window:
            if not (ticket := tickets.pop(oldest)).answered:
                self._expired[oldest] = ticket.since
        while len(self._expired) > _MAX_KEPT:
            del self._expired[next(iter(self._expired))]
        scores = [] if self._of_sender is None else [self._of_sender]
        others = [ticket for ticket in self._scored.values() if ticket is not used] if self._scored else ()
        self._turn += len(others) > 1
        for ticket in (others[self._turn % len(others)], used) if others else (used,):
            if ticket and ticket.score is not None and not ticket.counted:
                ticket.counted = True
                scores.append(ticket.score)
        self._scored, self._of_sender = {}, None
        return scores

    def _open(self, number: int, now: float) -> Ticket:
        if len(self._tickets) >= _MAX_KEPT:
            del self._tickets[next(iter(self._tickets))]
        ticket = self._tickets[number] = Ticket(number, now, None)
        return ticket
