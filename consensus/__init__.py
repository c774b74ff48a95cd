"""The mathematics of trustmesh: arrays in, arrays out, with no I/O and no clock.

The names here are what a user's own detector, update, cost or attack schedule is written against.
"""

from .attacks import Attack, Schedule
from .costs import Cost, LeastSquares, Median
from .detectors import Detector, Judgment
from .distributions import Bernoulli, Beta, Sample, Uniform
from .links import Links
from .protocol import Protocol
from .updates import Exchange, Flow, Offers, Update

__all__ = [
    "Attack",
    "Bernoulli",
    "Beta",
    "Cost",
    "Detector",
    "Exchange",
    "Flow",
    "Judgment",
    "LeastSquares",
    "Links",
    "Median",
    "Offers",
    "Protocol",
    "Sample",
    "Schedule",
    "Uniform",
    "Update",
]
