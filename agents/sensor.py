"""Calls the user's sensor, which may be async or not, slow, stuck or wrong."""

import asyncio
import inspect
import math
import time
from collections.abc import Awaitable, Callable
from functools import partial

from ..common.troubles import TroubledScore
from .config import AgentConfig
from .protocol.effects import Sense
from .threads import in_thread

_Answer = Awaitable[float | None] | float | None
Sensor = Callable[[str, list[float]], Awaitable[float | None] | float | None]
"""Takes a neighbor's name and the value it sent, and gives a score in [0, 1] or None for no score. It may be async."""

_MAX_STUCK_CALLS = 4  # For each neighbor. A thread cannot be stopped, so beyond these it gets no reading.


class SensorCaller:
    """A plain function runs in a thread where the agent runs free.

    In lockstep, programs may rely on its running on the event loop. There it moves to a thread only
    once it has held up the loop for longer than a round can bear, and comes back for good if it fails there.
    """

    def __init__(self, sensor: Sensor, config: AgentConfig) -> None:
        self._sensor = sensor
        self._limit = config.sensor_limit
        self._is_async = inspect.iscoroutinefunction(sensor)
        self._threaded = self._always_threaded = config.runs_free
        self._calls: dict[str, set[object]] = {}

    async def read(self, question: Sense) -> float | None:
        """None also if the sensor takes too long. Raises what the sensor does."""
        try:
            async with asyncio.timeout(question.timeout) as limit:
                score = await self._call(question.neighbor, list(question.value))
                if inspect.isawaitable(score):
                    score = await score
        except TimeoutError:
            if limit.expired():  # pyright: ignore[reportPossiblyUnboundVariable]
                return None
            raise
        except asyncio.CancelledError as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            raise RuntimeError("the sensor awaited something that was canceled") from error
        if score is not None and not 0 <= score <= 1:
            raise ValueError(
                f"the sensor scored {question.neighbor!r} as {score!r}; a score lies in [0, 1], or is None"
            )
        return score if score is None or isinstance(score, TroubledScore) else float(score)

    async def _call(self, neighbor: str, value: list[float]) -> _Answer:
        if self._is_async or not self._threaded:
            started = time.monotonic()
            score = self._sensor(neighbor, value)
            self._threaded = time.monotonic() - started > self._limit
            return score
        calls = self._calls.setdefault(neighbor, set())
        if len(calls) >= _MAX_STUCK_CALLS:
            await asyncio.Event().wait()
        try:
            return await in_thread(partial(self._call_counted, calls, neighbor, value))
        except Exception:
            if self._always_threaded:
                raise
        self._threaded, self._limit = False, math.inf
        return self._sensor(neighbor, value)

    def _call_counted(self, calls: set[object], neighbor: str, value: list[float]) -> _Answer:
        calls.add(call := object())
        try:
            return self._sensor(neighbor, value)
        finally:
            calls.discard(call)
