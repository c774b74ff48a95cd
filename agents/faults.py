"""Faults on an agent's incoming links, for a testbed."""

import asyncio
import random
from collections.abc import Callable, Collection

from pydantic import Field

from ..consensus.settings import Probability, Settings

_MAX_DELAYED = 4096


class LinkFaults(Settings):
    """What happens to each delivery, independently of all others."""

    loss: Probability = Field(default=0, description="The chance that a value is dropped.")
    score_loss: Probability = Field(default=0, description="The chance that a link's score in a round is lost.")
    delay: float = Field(default=0, ge=0, le=60, description="Values are late by up to this many seconds.")
    duplicate: Probability = Field(default=0, description="The chance that a value arrives twice.")
    reorder: Probability = Field(default=0, description="The chance that a value arrives after its sender's next.")


class FaultyLinks:
    """Stands between the client and the agent, which learns of a fault only by its effect."""

    def __init__(
        self, faults: LinkFaults, key: int, blocked: Collection[int], deliver: Callable[[int, bytes], None]
    ) -> None:
        self._faults = faults
        self._key = key
        self._blocked = blocked
        self._deliver = deliver
        self._dice: dict[int, random.Random] = {}
        self._overtaken: dict[int, bytes] = {}
        self._delayed = 0

    def carry(self, neighbor: int, payload: bytes) -> None:
        if neighbor not in self._dice:
            self._dice[neighbor] = random.Random(f"{self._key}/{neighbor}")
        faults, roll = self._faults, self._dice[neighbor].random
        if neighbor in self._blocked or roll() < faults.loss:
            return
        if neighbor not in self._overtaken and roll() < faults.reorder:
            self._overtaken[neighbor] = payload
            return
        copies = [payload] * (1 + (roll() < faults.duplicate))
        if neighbor in self._overtaken:
            copies.append(self._overtaken.pop(neighbor))
        for copy in copies:
            if not faults.delay:
                self._deliver(neighbor, copy)
            elif self._delayed < _MAX_DELAYED:
                self._delayed += 1
                asyncio.get_running_loop().call_later(faults.delay * roll(), self._arrive, neighbor, copy)

    def _arrive(self, neighbor: int, payload: bytes) -> None:
        self._delayed -= 1
        self._deliver(neighbor, payload)
