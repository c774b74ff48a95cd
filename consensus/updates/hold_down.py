"""Keeps a link that breaks again and again from shaking the whole fleet.

Each time a flow is dropped or cut, the values jump and must settle anew. A few such jolts are free. Then the link
rests, twice as long each time, and the rest starts over whenever the neighbor wavers during it. Routers damp
flapping routes in the same way.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..stateful import Stateful

_FREE_JOLTS = 3
_MAX_JOLTS = 13
_FIRST_REST = 32  # In rounds.
_FORGIVEN_PER_ROUND = 1 / 1000


class HoldDown(Stateful):
    def __init__(self, links: int) -> None:
        self.jolts = np.zeros(links)
        self.rounds_left = np.zeros(links)
        self.excused = False
        """The caller sets this while it is cut off itself, when a broken link is no neighbor's doing."""

    def step(self, *, jolted: Flags | Floats, wavered: Flags) -> Flags | bool:
        """Count one round, in which a link may have had a jolt or a part of one. Returns the links that may be used."""
        if not (np.count_nonzero(self.jolts) or np.count_nonzero(jolted)):
            return True
        resting = self.rounds_left > 0
        self.rounds_left -= resting
        self.jolts = np.maximum(self.jolts - _FORGIVEN_PER_ROUND * ~resting, 0)
        if not self.excused and np.count_nonzero(anew := (jolted > 0) | (wavered & resting)):
            self.jolts = np.minimum(self.jolts + jolted, _MAX_JOLTS)
            beyond = np.ceil(self.jolts) - _FREE_JOLTS
            self.rounds_left = np.where(anew & (beyond > 0), _FIRST_REST * 2 ** (beyond - 1), self.rounds_left)
        return self.rounds_left == 0
