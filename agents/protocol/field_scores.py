"""Where a field agent's scores come from: its own sensor, asked by the agent or speaking over MQTT."""

import math
from collections.abc import Callable

from ...broker.messages import Value
from ..config import AgentConfig
from .effects import Effect, Sense
from .link import Heard, Link
from .readings import Readings, Ticket
from .sensor_queue import SensorQueue


class FieldScores:
    def __init__(self, config: AgentConfig, emit: Callable[[Effect], None], *, asks_sensor: bool, needed: bool) -> None:
        self.window = max(config.protocol.patience * config.period, config.deadline)
        """Seconds for which a message waits for its score."""
        self.limit = config.sensor_limit
        self._queue = SensorQueue(self.limit) if asks_sensor else None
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
            self._queue.ask(Sense(neighbor, ticket.number, value, max(self.window, 2 * self.limit)))
            self.call_sensor(now)

    def call_sensor(self, now: float) -> None:
        assert self._queue
        if now >= self.timer:
            self.note_slowness(now)
        if question := self._queue.next_call(now):
            self._emit(question)
        self.timer = self._queue.timer

    def answer(self, question: Sense, score: float | None, now: float) -> None:
        assert self._queue
        self._queue.finish(question.neighbor)
        if readings := self.readings.get(question.neighbor):
            readings.add(question.number, score, now)
        self.call_sensor(now)

    def is_worth_awaiting(self, neighbor: str, heard: Heard) -> bool:
        return not self.vouch_for(neighbor, heard) and not (self._queue and self._queue.overrun(neighbor))

    def vouch_for(self, neighbor: str, heard: Heard) -> bool:
        """Whether a message may move the value yet."""
        return not self._needed or self.readings[neighbor].vouch_for(heard.ticket)

    def take(self, now: float) -> list[list[float]]:
        """Every score since the last round, as rows with one entry for each link. The last row is the fullest."""
        columns = [readings.take(now) for readings in self.readings.values()]
        depth = max([1, *map(len, columns)])
        return [
            [column[-back] if back <= len(column) else math.nan for column in columns] for back in range(depth, 0, -1)
        ]

    def note_slowness(self, now: float) -> None:
        self.note_trouble(f"the sensor is slow or hangs: it took over {self.limit:.2g} s, which costs scores", now)

    def note_trouble(self, trouble: str, now: float) -> None:
        self._trouble, self._trouble_until = trouble, now + self.window + 2 * self.limit

    def troubles(self, now: float) -> list[str]:
        return [self._trouble] if now < self._trouble_until else []
