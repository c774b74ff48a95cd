"""What an update is."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..links import Links
from ..protocol import Protocol
from ..stateful import Stateful


class Exchange(NamedTuple):
    """What a batch of observers knows at the end of a round."""

    round: int
    values: Floats
    """(observers, d): what each observer sent."""
    received: Floats
    """(links, d): what came in on each link; finite but meaningless where `heard` is false."""
    heard: Flags
    trusted: Flags
    sum_gaps: Floats | None
    """(links, d): the neighbor's running sum less the observer's, for updates that set `uses_sums`."""


class Update(Stateful, ABC):
    """Moves a batch of values, once a round. Public array attributes are saved across restarts."""

    uses_sums: ClassVar[bool] = False

    def __init__(self, links: Links, protocol: Protocol, initial: Floats) -> None:
        self.links = links
        self.protocol = protocol
        self.initial = initial.copy()

    @abstractmethod
    def step(self, exchange: Exchange) -> Floats:
        """The next values, (observers, d). The caller clips them to the allowed range."""

    def weighted_sum(self, per_link: Floats, counted: Flags, trusted: Flags) -> Floats:
        """Sum the `counted` links with the paper's weight, 1 / max(trusted neighbors + 1, kappa)."""
        divisors = np.maximum(self.links.sum(trusted) + 1, self.protocol.kappa)
        return self.links.sum(per_link * counted[:, None]) / divisors[:, None]
