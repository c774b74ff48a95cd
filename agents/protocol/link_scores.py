"""One link's scores in the field: which messages they vouch for, and which of them the detector gets.

A score judges one message, or the sender as such.

A callback's answer goes to the very message that it was asked about. A score over MQTT names a message by the sender's
own round number, and vouches for it only if no other message can be meant. In each round the detector gets the score
of the message that is used, and one of the others in turn. It does not get them all, or a sender could drown its lies
in genuine messages that nobody uses. Nor is it the lowest, which would frame a neighbor that has a shorter period.

Scores of the sender as such all count, so a true message cannot cover for a lie just before it. Only where a fast
sensor watches a sender whose values stand for most of a period do two of them speak for the round.
"""

import math

from .inbox import Ticket

_MAX_KEPT = 256
_HASTY = 0.75  # Of a period.
_AMBIGUOUS = -1  # No message has this hash.


class LinkScores:
    """`wait` is how many seconds the sensor may need for a score. For that long, a number names one message."""

    def __init__(self, period: float, *, asks_sensor: bool) -> None:
        self.period = period
        self._asks_sensor = asks_sensor
        self._tickets: dict[int, Ticket] = {}
        self._scored: dict[Ticket, None] = {}
        self._of_sender: list[float] = []
        self._turn = 0
        self._named_at = self._last_message_at = self._hasty_until = -math.inf
        self._doubted_up_to = self._doubted_until = -math.inf
        """Until then, a score for a number up to that one may be for a message that has no ticket."""
        self.per_message = asks_sensor
        """Whether the sensor scores single messages."""
        self.lag: float | None = None
        """Seconds from the latest answered message to its answer."""

    def ticket(self, number: int | None, payload: bytes, now: float, wait: float) -> Ticket | None:
        """`number` is None for a message that we cannot read. The sensor may score it all the same, under any."""
        content, known = hash(payload), None if number is None else self._find(number, now, wait)
        if known and known.content == content:
            return known
        if now - self._last_message_at < _HASTY * self.period:
            self._hasty_until = now + wait
        self._last_message_at = now
        if number is None:
            return self._doubt(math.inf, now, wait)
        if (known and known.content is not None) or (now < self._doubted_until and number <= self._doubted_up_to):
            self._keep(Ticket(number, now, _AMBIGUOUS), wait)
            return Ticket(number, now, content, answered=not self._asks_sensor)
        if known:
            known.content = content
        return known or self._keep(Ticket(number, now, content), wait)

    def add_for_sender(self, score: float, now: float, wait: float) -> None:
        self.per_message = now - self._named_at < wait
        if len(self._of_sender) < _MAX_KEPT:
            self._of_sender.append(score)
        else:
            self._of_sender[-1] = min(self._of_sender[-1], score)

    def named(self, number: int, now: float, wait: float) -> Ticket:
        """The ticket that a score with this number is for. The score may be ahead of its message."""
        return self._tickets.get(number) or self._keep(Ticket(number, now, None), wait)

    def add(self, ticket: Ticket, score: float | None, now: float) -> None:
        self.per_message, self._named_at = True, now
        if not ticket.answered:
            ticket.answered, self.lag = True, now - ticket.since
        if score is None:
            return
        if ticket.score is not None and not ticket.counted:  # A genuine second message must not cover for a lie.
            score = min(score, ticket.score)
        if len(self._scored) < _MAX_KEPT:
            self._scored[ticket] = None
        ticket.score, ticket.counted = score, False

    def take(self, used: Ticket | None, now: float) -> list[float]:
        """The scores that count in a round that is ending."""
        scores, self._of_sender = self._of_sender, []
        if len(scores) > 2 and now >= self._hasty_until:
            scores = [scores[(len(scores) - 1) // 2], scores[-1]]
        others, self._scored = [ticket for ticket in self._scored if ticket is not used], {}
        self._turn += len(others) > 1
        for ticket in (others[self._turn % len(others)] if others else None, used):
            if ticket and ticket.score is not None and not ticket.counted:
                ticket.counted = True
                scores.append(ticket.score)
        return scores

    def _find(self, number: int, now: float, wait: float) -> Ticket | None:
        """A sender that has lost its count may use an old number again."""
        ticket = self._tickets.get(number)
        return ticket if ticket and now - ticket.since <= wait else None

    def _keep(self, ticket: Ticket, wait: float) -> Ticket:
        """One that has no answer yet stays for as long as there is room, in case the sensor is just very late."""
        tickets, now = self._tickets, ticket.since
        tickets.pop(ticket.number, None)
        while tickets:
            oldest = next(iter(tickets.values()))
            is_recent = now - oldest.since <= wait
            if len(tickets) < _MAX_KEPT and (is_recent or (self.per_message and not oldest.answered)):
                break
            del tickets[oldest.number]
            if is_recent:
                self._doubt(oldest.number, now, wait)
        tickets[ticket.number] = ticket
        return ticket

    def _doubt(self, number: float, now: float, wait: float) -> None:
        self._doubted_up_to = max(number, self._doubted_up_to) if now < self._doubted_until else number
        self._doubted_until = now + wait
