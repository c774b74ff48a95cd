"""Faults on the links between agents, for the simulator, the testbed and the stress test alike."""

import random
from typing import Generic, TypeVar, overload

from pydantic import Field

from .arrays import Flags, Floats
from .settings import Probability, Settings

Payload = TypeVar("Payload")


class LinkFaults(Settings):
    """What happens to each delivery, independently of all others."""

    loss: Probability = Field(default=0, description="The chance that a value is dropped.")
    score_loss: Probability = Field(default=0, description="The chance that a link's score in a round is lost.")
    delay: float = Field(default=0, ge=0, le=60, description="Values are late by up to this many seconds.")
    duplicate: Probability = Field(default=0, description="The chance that a value arrives twice.")
    reorder: Probability = Field(default=0, description="The chance that a value arrives after its sender's next.")

    @overload
    def delivers(self, draws: float) -> bool: ...
    @overload
    def delivers(self, draws: Floats) -> Flags: ...
    def delivers(self, draws: float | Floats) -> bool | Flags:
        """Whether values get through, given a uniform draw for each."""
        return draws >= self.loss


class FaultyLink(Generic[Payload]):
    """One direction of one link, message by message."""

    def __init__(self, faults: LinkFaults, seed: str) -> None:
        self._faults = faults
        self._draw = random.Random(seed).random
        self._overtaken: Payload | None = None

    def carry(self, payload: Payload) -> list[tuple[float, Payload]]:
        """What arrives because `payload` was sent, each with its delay in seconds."""
        faults, draw = self._faults, self._draw
        if not faults.delivers(draw()):
            return []
        if self._overtaken is None and draw() < faults.reorder:
            self._overtaken = payload
            return []
        copies = [payload] * (1 + (draw() < faults.duplicate))
        if self._overtaken is not None:
            copies.append(self._overtaken)
            self._overtaken = None
        return [(faults.delay and faults.delay * draw(), copy) for copy in copies]
