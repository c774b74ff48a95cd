"""Faults on an agent's incoming links, as an orchestrator orders them. The agent learns of one only by its effect."""

import heapq
import math
from collections.abc import Iterator
from itertools import count

from ...broker.messages import Control
from ...consensus.link_faults import FaultyLink, LinkFaults

_MAX_DELAYED = 4096


class InjectedFaults:
    def __init__(self) -> None:
        self._control = Control(revision=0)
        self._faults = LinkFaults()
        self._links: dict[str, FaultyLink[bytes]] = {}
        self._delayed: list[tuple[float, int, str, bytes]] = []
        self._order = count()
        self.harmless = True
        self.timer = math.inf
        """When the next delayed message is due."""

    def obey(self, control: Control, faults: LinkFaults) -> None:
        if (control.faults, control.blocked) != (self._control.faults, self._control.blocked):
            self._control, self._faults, self._links = control, faults, {}
            self.harmless = not control.blocked and faults == LinkFaults(score_loss=faults.score_loss)

    def carry(self, neighbor: str, payload: bytes, now: float) -> None:
        if neighbor in self._control.blocked:
            return
        if neighbor not in self._links:
            self._links[neighbor] = FaultyLink(self._faults, f"{self._control.fault_key}/{neighbor}")
        for delay, copy in self._links[neighbor].carry(payload):
            if len(self._delayed) < _MAX_DELAYED:
                heapq.heappush(self._delayed, (now + delay, next(self._order), neighbor, copy))
                self.timer = self._delayed[0][0]

    def arrivals(self, now: float) -> Iterator[tuple[str, bytes]]:
        while self._delayed and self._delayed[0][0] <= now:
            yield heapq.heappop(self._delayed)[2:]
        self.timer = self._delayed[0][0] if self._delayed else math.inf
