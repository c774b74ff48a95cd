"""Detectors turn each link's scores into a decision to trust it or not."""

from ..rules import find_rule
from .base import Detector, Judgment
from .calibrated import Calibrated
from .credulous import Credulous
from .fixed import Fixed
from .relative import Relative

__all__ = ["DETECTORS", "Detector", "Judgment", "find_detector"]

DETECTORS: dict[str, type[Detector]] = {
    "relative": Relative,
    "calibrated": Calibrated,
    "fixed": Fixed,
    "none": Credulous,
}


def find_detector(name: str) -> type[Detector]:
    return find_rule(name, DETECTORS, Detector)
