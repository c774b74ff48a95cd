"""Where a field agent's scores come from: its own sensor, asked by the agent or speaking over MQTT."""

import math
from collections.abc import Callable, Sequence

from ...broker.messages import Value
from ..config import AgentConfig
from .effects import Effect, Sense
from .link import Heard, Link
from .readings import Readings, Ticket
from .sensor_queue import SensorQueue


class FieldScores:
    """With `asks_sensor`, a call that takes over `overrun` seconds holds up nothing any longer."""

    def __init__(
        self, config: AgentConfig, emit: Callable[[Effect], None], overrun: float, *, asks_sensor: bool, needed: bool
    ) -> None:
        self.window = max(config.protocol.patience * config.period, config.longest_wait)
        """Seconds for which a message waits for its score."""
        self._limit = config.sensor_limit
        self._timeout = max(self.window, 2 * overrun)
        self._queue = SensorQueue(overrun) if asks_sensor else None
        self.readings = {name: self.new_readings() for name in config.neighbors}
        self.timer = math.inf
        """When to `call_sensor` again."""
        self._emit = emit
        self._needed = needed
        self._trouble, self._trouble_until = "", -math.inf

    def new_readings(self) -> Readings:
        return Readings(self.window, per_message=self._queue is not None)

    def receive(self, link: Link, payload: bytes, round: int, now: float) -> tuple[Value, Heard] | None:
        """Read a message, and give it a ticket for its score."""
        readings, message = self.readings[link.name], link.decode(payload, round)
        if message is None:
            if not self._queue:
                readings.garbled(now)
            return None
        heard = link.read(message, readings.ticket(message.round, payload, now))
        return heard and (message, heard)

    def ask(self, neighbor: str, ticket: Ticket, value: list[float], now: float) -> None:
        if self._queue and not ticket.answered:
            ticket.since = now
            self._queue.ask(Sense(neighbor, ticket.number, value, self._timeout))
            self.call_sensor(now)

    def call_sensor(self, now: float) -> None:
        assert self._queue
        if now >= self.timer:
            self._note_slowness(now)
        if question := self._queue.next_call(now):
            self._emit(question)
        self.timer = self._queue.timer

    def add(self, neighbor: str, number: int | None, score: float | None, now: float) -> None:
        readings = self.readings[neighbor]
        readings.add(number, score, now)
        if number is not None and (readings.lag or 0) > self._limit:
            self._note_slowness(now)

    def answer(self, question: Sense, score: float | None, now: float) -> None:
        assert self._queue
        self._queue.finish(question.neighbor)
        if question.neighbor in self.readings:
            self.add(question.neighbor, question.number, score, now)
        self.call_sensor(now)

    def is_worth_awaiting(self, neighbor: str, heard: Heard) -> bool:
        return not self.vouch_for(neighbor, heard) and not (self._queue and self._queue.overrun(neighbor))

    def vouch_for(self, neighbor: str, heard: Heard) -> bool:
        """Whether a message may move the value yet."""
        return not self._needed or self.readings[neighbor].vouch_for(heard.ticket)

    def take(self, used: Sequence[Heard | None], now: float) -> list[list[float]]:
        """The round's scores, as rows with one entry for each link. The last row is the fullest."""
        links = zip(self.readings.values(), used, strict=True)
        columns = [readings.take(heard and heard.ticket, now) for readings, heard in links]
        depth = max([1, *map(len, columns)])
        return [
            [column[-back] if back <= len(column) else math.nan for column in columns] for back in range(depth, 0, -1)
        ]

    def _note_slowness(self, now: float) -> None:
        self.note_trouble(f"the sensor is slow or hangs: it took over {self._limit:.2g} s", now)

    def note_trouble(self, trouble: str, now: float) -> None:
        self._trouble, self._trouble_until = trouble, now + 2 * self._timeout

    def troubles(self, now: float) -> list[str]:
        return [self._trouble] if now < self._trouble_until else []
