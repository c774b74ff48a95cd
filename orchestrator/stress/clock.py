"""Virtual time: it jumps from one event to the next."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import Any


class Clock:
    """Events at the same time happen in the order in which they were planned."""

    def __init__(self) -> None:
        self.now = 0.0
        self._events: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()

    def at(self, time: float, action: Callable[..., object], *arguments: Any) -> None:
        heapq.heappush(self._events, (max(time, self.now), next(self._order), action, arguments))

    def advance(self, seconds: float) -> None:
        events, until = self._events, self.now + seconds
        while events and events[0][0] <= until:
            self.now, _, action, arguments = heapq.heappop(events)
            action(*arguments)
        self.now = until
