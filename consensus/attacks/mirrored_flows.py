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
        self._degrees = links.spread(links.sum(np.ones(len(links))))
        self.flows = np.zeros((len(links), dimensions))

    def listen(self, sent: Floats, received: Floats, heard: Flags, offers: Offers) -> None:
        mirrored = pulls(received - self._links.spread(sent), self._degrees, offers.degrees) - offers.flows
        self.flows = np.where(heard[:, None], mirrored * offers.made[:, None], self.flows)
