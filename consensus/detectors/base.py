"""What a detector is."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from ..arrays import Flags, Floats
from ..links import Links
from ..protocol import Protocol
from ..stateful import Stateful


class Judgment(NamedTuple):
    """A detector's answer, as a named tuple. A link is trusted while its evidence is at most the threshold."""

    evidence: Floats
    """(links,): the evidence against each link."""
    threshold: Floats | float
    """One number, or one for each link."""


class Detector(Stateful, ABC):
    """Judges a batch of links by their scores, once a round.

    Public attributes that are numpy arrays or numbers are saved, and restored when an agent restarts.
    """

    uses_scores: ClassVar[bool] = True
    """Set this to False in a class that needs no scores."""
    evidence_depends_on: ClassVar[tuple[str, ...]] = ("honest", "options")
    """Saved evidence is dropped when one of these protocol keys changes."""

    def __init__(self, links: Links, protocol: Protocol) -> None:
        self.links = links
        """The batch that it judges."""
        self.protocol = protocol
        """The settings. `protocol.options` has your own, and `protocol.honest` says how honest links score."""

    @abstractmethod
    def observe(self, scores: Floats) -> Judgment:
        """Take in one score for each link. NaN marks a missing score, which must count neither way.

        In the field it is called again in a round in which a link had a further score.
        """

    def take_over(self, earlier: "Detector", excluded: Flags) -> None:
        """Called when it replaces a detector that had `excluded` these links. By default all links start afresh."""

    def welcome(self, new: Flags) -> None:
        """Called for links that are new or pardoned, whose entries are as `__init__` made them. Few need it."""
