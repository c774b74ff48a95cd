"""What a detector is."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from ..arrays import Flags, Floats
from ..links import Links
from ..protocol import Protocol
from ..stateful import Stateful


class Judgment(NamedTuple):
    """A link is trusted while the evidence against it is at most the threshold."""

    evidence: Floats
    threshold: Floats | float


class Detector(Stateful, ABC):
    """Judges a batch of links, once a round. Public array attributes are saved across restarts."""

    uses_scores: ClassVar[bool] = True
    evidence_depends_on: ClassVar[tuple[str, ...]] = ("honest", "options")
    """The protocol keys whose change makes saved evidence meaningless."""

    def __init__(self, links: Links, protocol: Protocol) -> None:
        self.links = links
        self.protocol = protocol

    @abstractmethod
    def observe(self, scores: Floats) -> Judgment:
        """Take in one score for each link. NaN marks a missing score, which must count for nothing."""

    def take_over(self, earlier: "Detector", excluded: Flags) -> None:
        """It takes the place of a detector that had `excluded` these links. By default all start afresh."""

    def welcome(self, new: Flags) -> None:
        """These links are new or pardoned, and their entries are as `__init__` made them. Few detectors care."""
