"""A field agent's scores: from its own sensor, which it asks, or which speaks over MQTT."""

import math
from collections.abc import Mapping, Set

from ...broker.messages import Scores, Value
from ...common.troubles import Code, Trouble, TroubledScore
from ...consensus.freshness import SCORE
from .context import Context
from .effects import Sense
from .inbox import Heard, Ticket, Used
from .participant import Participant
from .peer import Peer
from .scores import ScoreSource

_LONGEST_WAIT = 32  # Times the shortest.
_LAG_MEMORY = 0.98


class SensorQueue:
    """Takes turns at a sensor that the agent calls itself, since that is often one device.

    Only each neighbor's newest message waits its turn. A call that overruns `limit` seconds holds up no others.
    """

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._queued: dict[str, Sense] = {}
        self._started: dict[str, float] = {}
        self._current: str | None = None
        self.timer = math.inf
        """When the current call will have overrun."""

    def ask(self, question: Sense) -> None:
        self._queued[question.neighbor] = question

    def next_call(self, now: float) -> Sense | None:
        if self._current is not None and now < self.timer:
            return None
        self._current, self.timer = None, math.inf
        for neighbor in self._queued:
            if neighbor not in self._started:
                self._current, self.timer, self._started[neighbor] = neighbor, now + self._limit, now
                return self._queued.pop(neighbor)
        return None

    def finish(self, neighbor: str) -> None:
        self._started.pop(neighbor, None)
        if neighbor == self._current:
            self._current = None

    def overrun(self, neighbor: str) -> bool:
        return neighbor in self._started and neighbor != self._current


class SensorScores(ScoreSource):
    def __init__(self, context: Context, participant: Participant) -> None:
        super().__init__(context, participant)
        config = context.config
        overrun = config.sensor_limit if context.runs_free else config.longest_wait
        self._queue = SensorQueue(overrun) if context.asks_sensor else None
        self._shortest_wait = max(config.protocol.patience * config.period, config.longest_wait, 2 * overrun)
        self._wait = self._shortest_wait
        """Seconds for which a score may be on its way: twice as long as the sensor has lately needed."""
        self._limit = config.sensor_limit
        slow = f"the sensor is slow or hangs: it took over {self._limit:.2g} s; a longer period would suit it"
        self._slow = Trouble(Code.SENSOR_SLOW, slow)
        self._troubles: dict[Code, tuple[Trouble, float]] = {}
        """The latest of each kind, and until when it is reported."""
        self._needed = participant.honest.detector.uses_scores

    def ticket(self, peer: Peer, message: Value | None, payload: bytes, now: float) -> Ticket | None:
        return peer.scores.ticket(None if message is None else message.round, payload, now, self._wait)

    def ask(self, peer: Peer, heard: Heard, now: float) -> None:
        if self._queue and (ticket := heard.ticket) and not ticket.answered:
            ticket.since = now
            self._queue.ask(Sense(peer.name, ticket, heard.value, self._wait))
            self.handle_timer(now)

    def handle_timer(self, now: float) -> None:
        """Start the next call to the sensor, unless the present one still has time."""
        assert self._queue
        if now >= self.timer:
            self._note(self._slow, now)
        if question := self._queue.next_call(now):
            self._context.effects.append(question)
        self.timer = self._queue.timer

    def add(self, message: Scores, scores: Mapping[str, float | None], now: float) -> None:
        for name, score in scores.items():
            if not (peer := self._peers[name]).present:
                continue
            if message.round is not None:
                self._add(peer, peer.scores.named(message.round, now, self._wait), score, now)
            elif score is not None:
                peer.scores.add_for_sender(score, now, self._wait)

    def answer(self, question: Sense, answer: float | Exception | None, now: float) -> None:
        assert self._queue
        if isinstance(answer, Exception):
            self._context.warnings.add("the sensor failed", f"{answer!r:.200}")
            text = f"the sensor fails with {type(answer).__name__}, which costs scores"
            self._note(Trouble(Code.SENSOR_FAILING, text), now)
            answer = None
        self.heed(answer, now)
        self._queue.finish(question.neighbor)
        if peer := self._peers.get(question.neighbor):
            self._add(peer, question.ticket, answer, now)
        self.handle_timer(now)

    def heed(self, score: float | None, now: float) -> None:
        if isinstance(score, TroubledScore):
            self._note(score.trouble, now)

    def must_vouch(self, peer: Peer) -> bool:
        """Whether this peer's messages need a score of their own before they may move the value."""
        return self._needed and peer.scores.per_message

    def take(self, used: Used, now: float) -> list[list[float]]:
        rows = [[math.nan] * len(used)]
        for at, peer in enumerate(self._peers.values()):
            heard = used[at]
            for back, score in enumerate(reversed(peer.scores.take(heard and heard.ticket, now))):
                if back == len(rows):
                    rows.append([math.nan] * len(used))
                rows[back][at] = score
        return rows[::-1]

    def troubles(self, now: float) -> list[Trouble]:
        return [trouble for trouble, until in self._troubles.values() if now < until]

    def request(self, skipped: Set[str], now: float, *, again: bool) -> None:
        for peer in () if again else self._peers.values():
            peer.asked_at = None
            self.arrived(peer, now)

    def arrived(self, peer: Peer, now: float) -> None:
        if peer.asked_at is None and (heard := peer.round_inbox.peek(self._participant.round)):
            peer.asked_at = now
            self.ask(peer, heard, now)

    def due(self) -> float:
        """A value gets a period for its score, or twice what the sensor last needed, if that was within a deadline."""
        config, due = self._context.config, -math.inf
        for peer in self._peers.values():
            if peer.asked_at is not None and self._is_worth_awaiting(peer):
                lag, longest = peer.scores.lag, config.longest_wait
                wanted = longest if lag is None else 2 * lag if lag <= longest else 0
                due = max(due, peer.asked_at + min(max(wanted, config.period), longest))
        return due

    def screen(self, used: Used, skipped: Set[str]) -> Used:
        """A running sum covers unscored messages anyway, so nothing is gained by waiting for a sparse sensor."""
        freshness, excused = self._participant.honest.freshness, [False] * len(used)
        if self._participant.update.uses_sums and freshness.is_stretched():
            excused = ((freshness.stretch[SCORE] > 1) & (freshness.missed[SCORE] > 0)).tolist()
        messages = zip(self._peers.values(), used, excused, strict=True)
        return [heard if heard and (free or self._may_count(peer, heard)) else None for peer, heard, free in messages]

    def _may_count(self, peer: Peer, heard: Heard) -> bool:
        return not self.must_vouch(peer) or (heard.ticket is not None and heard.ticket.score is not None)

    def _is_worth_awaiting(self, peer: Peer) -> bool:
        heard = peer.round_inbox.peek(self._participant.round)
        if not (heard and heard.ticket) or heard.ticket.answered or self._may_count(peer, heard):
            return False
        return not (self._queue and self._queue.overrun(peer.name))

    def _add(self, peer: Peer, ticket: Ticket, score: float | None, now: float) -> None:
        peer.scores.add(ticket, score, now)
        peer.recent_inbox.note_answer(ticket)
        lag, shortest = peer.scores.lag or 0, self._shortest_wait
        if self._wait > shortest or 2 * lag > shortest:
            self._wait = min(max(_LAG_MEMORY * self._wait, 2 * lag, shortest), _LONGEST_WAIT * shortest)
        if lag > self._limit:
            self._note(self._slow, now)

    def _note(self, trouble: Trouble, now: float) -> None:
        self._troubles[trouble.code] = trouble, now + self._wait + self._shortest_wait
