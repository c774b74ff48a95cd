"""An agent on a robot: it keeps its own period, and takes scores from its own sensor."""

import inspect
from collections.abc import Awaitable, Callable

from ..broker.messages import Value
from .alignment import LEAD
from .config import AgentConfig
from .node import Node

Sensor = Callable[[str, list[float]], Awaitable[float | None] | float | None]
"""Takes a neighbor's name and the value it sent. Gives a score in [0, 1], or None for no reading."""


class FieldNode(Node):
    def __init__(self, config: AgentConfig, sensor: Sensor | None = None) -> None:
        super().__init__(config)
        self._sensor = sensor
        self._readings: dict[int, dict[int, float]] = {}
        self._period_ends = 0.0

    def _pause(self) -> float:
        # A little lateness is made up, so the period does not drift; after a long wait the beat starts anew.
        now, period = self._loop.time(), self.config.period
        self._period_ends = (self._period_ends if now - self._period_ends < period / 4 else now) + period
        return self._period_ends - now

    def _take_scores(self, round: int | None, scores: dict[int, float | None]) -> None:
        """Rounds never wait for the sensor, so a reading that names its round is used one round later."""
        for neighbor, score in scores.items():
            if score is None:
                continue
            if round is None:
                self.core.scores[neighbor] = score
            elif -1 <= (ours := self.core.own_round(neighbor, round)) - self.core.round <= LEAD:
                # The lowest counts, or a genuine second message would cover for the lie that came first.
                readings = self._readings.setdefault(ours, {})
                readings[neighbor] = min(score, readings.get(neighbor, 1))

    async def _gather(self) -> list[Value | None]:
        messages = self.core.take_messages()  # Before any await, so that none slips in unscored.
        self._take_scores(None, dict(self._readings.get(self.core.round - 1, {})))
        if self._sensor:
            for neighbor, message in enumerate(messages):
                if message:
                    self._take_scores(None, {neighbor: await self._sense(self._sensor, neighbor, message)})
        self._readings.pop(self.core.round - 1, None)
        return messages

    async def _sense(self, sensor: Sensor, neighbor: int, message: Value) -> float | None:
        name = self.config.neighbors[neighbor]
        score = sensor(name, list(message.value))
        if inspect.isawaitable(score):
            score = await score
        if score is not None and not 0 <= score <= 1:
            raise ValueError(f"the sensor scored {name!r} as {score!r}; a score lies in [0, 1], or is None")
        return None if score is None else float(score)
