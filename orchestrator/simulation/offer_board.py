"""Carries the offers of `flow` from one end of each link to the other, as messages do in a live network."""

import numpy as np

from ...consensus.arrays import Flags, Floats
from ...consensus.budget import shares
from ...consensus.updates import Offers
from .bulk import gather
from .wiring import Wiring


class OfferBoard:
    """What every agent offers in this round."""

    def __init__(self, agents: int, directed_links: int, dimensions: int, budget: float | None) -> None:
        self._made = np.zeros(directed_links, dtype=np.bool_)
        self._flows = np.zeros((directed_links, dimensions))
        self._degrees = np.zeros(agents)
        self._budgets = np.full(dimensions, budget) if budget else None
        self._shares = np.zeros((directed_links if budget else 0, 2 * dimensions))

    def post(self, senders: Wiring, made: Flags, flows: Floats) -> None:
        self._made[senders.near_ends], self._flows[senders.near_ends] = made, flows
        self._degrees[senders.rows] = senders.links.sum(made)
        if self._budgets is not None:
            self._shares[senders.near_ends] = shares(senders.links, made, flows, self._budgets)

    def read(self, receivers: Wiring, heard: Flags) -> Offers:
        far_ends = receivers.far_ends
        return Offers(
            gather(self._made, far_ends),
            gather(self._flows, far_ends),
            gather(self._degrees, receivers.senders),
            shares=None if self._budgets is None else np.where(heard[:, None], gather(self._shares, far_ends), np.inf),
        )
