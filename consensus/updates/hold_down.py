"""Keeps a link that breaks again and again from shaking the whole fleet.

Each time a flow is dropped or cut, the values jump and must settle anew. A few such breaks are free. Then the link
rests, twice as long each time, and the rest starts over whenever the neighbor wavers during it. Routers damp
flapping routes in the same way.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..stateful import Stateful

_FREE_BREAKS = 3
_MAX_BREAKS = 13
_FIRST_REST = 32  # In rounds.
_FORGIVEN_PER_ROUND = 1 / 1000


class HoldDown(Stateful, saves="jolts=breaks rounds_left excused"):
    def __init__(self, links: int) -> None:
        self.breaks = np.zeros(links)
        self.rounds_left = np.zeros(links)
        self.excused = False
        """Set while the agent is cut off itself, when a broken link is no neighbor's doing."""

    def step(self, *, broken: Flags | Floats, wavered: Flags) -> Flags | bool:
        """Count one round, in which a link may have broken, or half broken. Returns the links that may be used."""
        if not (np.count_nonzero(self.breaks) or np.count_nonzero(broken)):
            return True
        resting = self.rounds_left > 0
        self.rounds_left -= resting
        self.breaks = np.maximum(self.breaks - _FORGIVEN_PER_ROUND * ~resting, 0)
        if not self.excused and np.count_nonzero(anew := (broken > 0) | (wavered & resting)):
            self.breaks = np.minimum(self.breaks + broken, _MAX_BREAKS)
            beyond = np.ceil(self.breaks) - _FREE_BREAKS
            self.rounds_left = np.where(anew & (beyond > 0), _FIRST_REST * 2 ** (beyond - 1), self.rounds_left)
        return self.rounds_left == 0
