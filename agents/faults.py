"""Faults on an agent's incoming links, for a testbed."""

from pydantic import Field

from ..consensus.settings import Probability, Settings


class LinkFaults(Settings):
    """What happens to each delivery, independently of all others."""

    loss: Probability = Field(default=0, description="The chance that a value is dropped.")
    score_loss: Probability = Field(default=0, description="The chance that a link's score in a round is lost.")
    delay: float = Field(default=0, ge=0, le=60, description="Values are late by up to this many seconds.")
    duplicate: Probability = Field(default=0, description="The chance that a value arrives twice.")
    reorder: Probability = Field(default=0, description="The chance that a value arrives after its sender's next.")
