"""Detectors turn each link's scores into a decision to trust it or not."""

from ..catalog import DETECTORS
from .base import Detector, Judgment
from .calibrated import Calibrated
from .credulous import Credulous
from .fitted import Fitted
from .fixed import Fixed
from .relative import Relative

__all__ = [
    "DETECTORS",
    "Calibrated",
    "Credulous",
    "Detector",
    "Fitted",
    "Fixed",
    "Judgment",
    "Relative",
    "find_detector",
]


def find_detector(name: str) -> type[Detector]:
    return DETECTORS.find(name)
