"""What the two kinds of field agent share: a period of their own, and a sensor of their own."""

import math
from collections.abc import Mapping

from ..config import AgentConfig
from .effects import Sense
from .field_scores import FieldScores
from .machine import Machine


class FieldMachine(Machine):
    def __init__(self, config: AgentConfig, *, asks_sensor: bool) -> None:
        super().__init__(config)
        needed = self.participant.honest.detector.uses_scores
        self._scores = FieldScores(config, self.effects.append, asks_sensor=asks_sensor, needed=needed)
        self._period_ends = -math.inf

    @property
    def timer(self) -> float:
        return min(self._wake_at, self._beat_at, self._faults.timer, self._scores.timer)

    def handle_timer(self, now: float) -> None:
        if now >= self._scores.timer:
            self._scores.call_sensor(now)
        super().handle_timer(now)

    def receive_reading(self, question: Sense, answer: float | Exception | None, now: float) -> None:
        if isinstance(answer, Exception):
            self._warnings.add("the sensor failed", f"{answer!r:.200}")
            self._scores.note_trouble(f"the sensor fails with {type(answer).__name__}, which costs scores", now)
            answer = None
        self._scores.answer(question, answer, now)
        self._scored(now)

    def _take_scores(self, round: int | None, scores: Mapping[str, float | None], now: float) -> None:
        for name, score in scores.items():
            self._scores.readings[name].add(round, score, now)
        self._scored(now)

    def _scored(self, now: float) -> None:
        """A score has come in."""

    def _pause(self, now: float) -> float:
        """A little lateness is made up, so the period does not drift. After a long wait the beat starts anew."""
        period = self.config.period
        self._period_ends = (self._period_ends if now - self._period_ends < period / 4 else now) + period
        return self._period_ends - now

    def _troubles(self, now: float) -> list[str]:
        return self._scores.troubles(now) + super()._troubles(now)
