"""Notices that a fleet under `admm` agrees, but is still on its way to the minimum.

With features of very different sizes, or far too high a rho, the values meet early and then move together at an almost
constant speed. No spread shows that. A fleet that settles well slows down by orders of magnitude between two looks.
"""

from collections import deque

import numpy as np

from ..arrays import Floats

ROUNDS_BETWEEN_LOOKS = 50

_STEADY = 0.7, 1.2  # The ratio of one step to the one before.
_ROUNDING = 1e-9  # Of the range.


class CreepWatch:
    """For one agent."""

    def __init__(self) -> None:
        self._values = deque[Floats](maxlen=4)
        self.creeping = False

    def look(self, value: Floats, width: float) -> None:
        self._values.append(value)
        steps = np.diff(self._values, axis=0)
        steps = steps[:, (np.abs(steps) > _ROUNDING * width).all(axis=0)]
        ratios, (least, most) = steps[1:] / steps[:-1], _STEADY
        self.creeping = len(ratios) == 2 and bool(((least < ratios) & (ratios < most)).all(axis=0).any())
