"""What a malicious agent offers under an update that runs free."""

import numpy as np

from ..arrays import Flags, Floats
from ..links import Links
from ..quadratics import times, transposed
from ..stateful import Stateful
from ..updates import Offers
from ..updates.flow import pulls


class MirroredFlows(Stateful, saves="offered flows"):
    """It offers to everyone, and confirms whatever flow its victim is about to have, so that no lie is taken back.

    `rho` is the victims' `link_weight`, under `admm`.
    """

    def __init__(self, links: Links, dimensions: int, rho: float | Floats | None = None) -> None:
        self._links = links
        self._rho = rho
        self.offered = np.ones(len(links), dtype=np.bool_)
        """Where agents come and go, the caller sets this after each round to the links that were in reach."""
        self.flows = np.zeros((len(links), dimensions))

    def link_offers(self) -> tuple[Flags, Floats]:
        return self.offered, self.flows

    def listen(self, sent: Floats, received: Floats, heard: Flags, offers: Offers) -> None:
        """`sent` is what went out on each link."""
        links, gaps, rho = self._links, received - sent, self._rho
        if isinstance(rho, np.ndarray):
            mirrored = times(transposed(rho), times(rho, gaps))
        else:
            mirrored = rho * gaps if rho else pulls(gaps, links.spread(links.sum(self.offered)), offers.degrees)
        mirrored -= offers.flows
        self.flows = np.where(heard[:, None], mirrored * offers.made[:, None], self.flows)
