"""Carries the offers of `flow` from one end of each link to the other, as messages do in a live network."""

import numpy as np

from ...consensus.arrays import Flags, Floats
from ...consensus.updates import Offers
from .bulk import gather
from .wiring import Wiring


class OfferBoard:
    """What every agent offers in this round."""

    def __init__(self, agents: int, directed_links: int, dimensions: int) -> None:
        self._made = np.zeros(directed_links, dtype=np.bool_)
        self._flows = np.zeros((directed_links, dimensions))
        self._degrees = np.zeros(agents)

    def post(self, senders: Wiring, made: Flags, flows: Floats) -> None:
        self._made[senders.near_ends], self._flows[senders.near_ends] = made, flows
        self._degrees[senders.rows] = senders.links.sum(made)

    def read(self, receivers: Wiring) -> Offers:
        far_ends = receivers.far_ends
        return Offers(
            gather(self._made, far_ends), gather(self._flows, far_ends), gather(self._degrees, receivers.senders)
        )
