"""The fixed-threshold baseline."""

import numpy as np

from ..arrays import Floats
from ..links import Links
from ..protocol import Protocol
from .base import Detector, Judgment


class Fixed(Detector, saves="shortfall"):
    """Trust j while the sum of (score - 1/2) is at least 0 (Yemini, Nedić, Goldsmith and Gil, 2021)."""

    evidence_depends_on = ("tolerance",)

    def __init__(self, links: Links, protocol: Protocol) -> None:
        super().__init__(links, protocol)
        self.shortfall = np.zeros(len(links))

    def observe(self, scores: Floats) -> Judgment:
        self.shortfall = self.shortfall + np.nan_to_num(0.5 - self.protocol.tolerance - scores)
        return Judgment(self.shortfall, 0.0)
