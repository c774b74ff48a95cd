"""Takes turns at a sensor that the agent calls itself, so that a slow one costs scores and nothing else.

Calls are made one at a time, since a sensor is often one device. A call that overruns no longer holds up the others.
Only each neighbor's newest message waits its turn.
"""

import math

from .effects import Sense


class SensorQueue:
    """A call overruns after `limit` seconds."""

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
