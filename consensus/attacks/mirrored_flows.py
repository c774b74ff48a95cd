"""What a malicious agent offers under `flow`."""

import numpy as np

from ..arrays import Flags, Floats
from ..links import Links
from ..stateful import Stateful
from ..updates.flow import Offers, pulls


class MirroredFlows(Stateful):
    """It offers to everyone, and confirms whatever flow its victim is about to have, so that no lie is taken back."""

    def __init__(self, links: Links, dimensions: int) -> None:
        self._links = links
        self.offered = np.ones(len(links), dtype=np.bool_)
        """Where agents come and go, the caller sets this after each round to the links that were in reach."""
        self.flows = np.zeros((len(links), dimensions))

    def listen(self, sent: Floats, received: Floats, heard: Flags, offers: Offers) -> None:
        links = self._links
        mirrored = pulls(received - links.spread(sent), links.spread(links.sum(self.offered)), offers.degrees)
        mirrored -= offers.flows
        self.flows = np.where(heard[:, None], mirrored * offers.made[:, None], self.flows)
