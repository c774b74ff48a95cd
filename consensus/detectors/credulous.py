"""The baseline without a defense."""

import numpy as np

from ..arrays import Floats
from .base import Detector, Judgment


class Credulous(Detector):
    """Trust every neighbor, which makes the update plain consensus."""

    uses_scores = False

    def observe(self, scores: Floats) -> Judgment:
        return Judgment(np.zeros(len(scores)), 1.0)
