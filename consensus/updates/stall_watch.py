"""Notices a link whose two values stay apart while its flow gets nowhere. It only reports, and changes nothing.

Between honest agents a gap moves the flow, or else comes from delay while both values are on the move. A flow stalls
when the neighbor does not confirm it, or keeps taking it back.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..stateful import Stateful

ROUNDS_BETWEEN_LOOKS = 6

_LOOKS = 20  # In vain, and each after a new message. That outlasts a round trip of a hundred periods.


class StallWatch(Stateful, saves="gaps flows values looks"):
    def __init__(self, shape: tuple[int, ...]) -> None:
        # The gap, the flow and the neighbor's value when the link last got further, and the looks since.
        self.gaps, self.flows, self.values, self.looks = np.zeros((4, *shape))

    def look(self, heard: Flags, active: Flags, gaps: Floats, weights: Floats, flows: Floats, values: Floats) -> Flags:
        """Returns what has stalled. A negligible gap is given as 0."""
        side, sizes, heard = np.sign(gaps), np.abs(gaps), heard[:, None]
        advanced = (flows - self.flows) * side > weights * sizes / 2
        on_the_move = (np.abs(values - self.values) > sizes) | (sizes < np.abs(self.gaps) / 2)
        anew = heard & (side != 0) & (advanced | (side != np.sign(self.gaps)) | on_the_move)
        anew |= ~active[:, None]
        self.gaps, self.flows, self.values = np.where(anew, [gaps, flows, values], [self.gaps, self.flows, self.values])
        looks = self.looks + heard * np.where(side == 0, -1, 1)
        self.looks = np.minimum(np.maximum(looks, 0), 1.5 * _LOOKS) * ~anew
        return self.looks >= _LOOKS
