"""The classical baseline, which needs no scores but an honest majority in every neighborhood."""

import numpy as np

from ..arrays import Flags, Floats
from .base import Exchange, Update


class Wmsr(Update, saves="initial"):
    """Drop up to F values above one's own and F below, and average the rest with one's own.

    LeBlanc, Zhang, Koutsoukos and Sundaram (2013), applied to each coordinate.
    """

    def step(self, exchange: Exchange) -> Floats:
        usable = exchange.trusted & exchange.heard
        pulls = exchange.received - self.links.spread(exchange.values)
        kept = np.stack([usable & ~self._extremes(pull * usable) for pull in pulls.T], axis=1)
        return exchange.values + self.links.sum(pulls * kept) / (self.links.sum(kept) + 1)

    def _extremes(self, pulls: Floats) -> Flags:
        observer = self.links.observer
        rank = np.empty(len(pulls), dtype=np.intp)
        rank[np.lexsort((pulls, observer))] = np.arange(len(pulls))
        below = rank - observer.searchsorted(observer, side="left")
        above = observer.searchsorted(observer, side="right") - 1 - rank
        return ((pulls < 0) & (below < self.protocol.trim)) | ((pulls > 0) & (above < self.protocol.trim))
