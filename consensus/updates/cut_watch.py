"""Notices a neighbor that takes back its flow for no reason, which shakes a fleet as much as a broken link does.

By rights a flow falls only while the values pull against it. Anything beyond that, with a wide margin for what the
neighbor did on messages that were lost or late, is a cut.
"""

import numpy as np

from ..arrays import Flags, Floats, smaller
from ..stateful import Stateful

_SHARE = 0.75  # Of its peak. A flow that keeps this much was not cut.
_MARGIN = 4
_MEMORY = 0.9  # Of `opposition`, from one message to the next.


class CutWatch(Stateful, saves="peak backpull=opposition"):
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.peak = np.zeros(shape)
        """The most of each flow that the neighbor has confirmed since the values last pulled against it."""
        self.opposition = np.zeros(shape)
        """How much they have lately done that."""

    def step(self, heard: Flags, gaps: Floats, confirmed: Floats, grown: Floats, negligible: float) -> Flags:
        """Returns the links that were cut. A message has `confirmed` a flow, which `gaps` then make `grown`."""
        peak, against = self.peak, np.abs(gaps) * (self.peak * gaps < 0)
        cut = np.zeros(len(heard), dtype=np.bool_)
        shortfall = peak * (_SHARE * peak - confirmed)
        if np.count_nonzero(shortfall > negligible**2):
            unexplained = np.abs(peak - confirmed) - _MARGIN * (self.opposition + against)
            cut = heard & (shortfall.sum(axis=1) > 0) & (unexplained.sum(axis=1) > negligible)
        peak = np.where(cut[:, None] | (peak * (peak - confirmed) <= 0), confirmed, peak)
        peak = np.where(against > 0, smaller(confirmed, grown), peak)
        self.peak = np.where(heard[:, None], peak, self.peak)
        self.opposition = np.where(heard[:, None], _MEMORY * self.opposition + against, self.opposition)
        return cut

    def lower(self, where: Flags, flows: Floats) -> None:
        """The agent itself has shrunk these `flows`."""
        self.peak = np.where(where, smaller(self.peak, flows), self.peak)
