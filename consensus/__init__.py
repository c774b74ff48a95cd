"""The mathematics of trustmesh: arrays in, arrays out, with no I/O and no clock.

The names here are what a user's own detector, update or attack schedule is written against.
"""

from .attacks import Attack, Schedule
from .detectors import Detector, Judgment
from .distributions import Bernoulli, Beta, Sample, Uniform
from .links import Links
from .protocol import Protocol
from .updates import Exchange, Update

__all__ = [
    "Attack",
    "Bernoulli",
    "Beta",
    "Detector",
    "Exchange",
    "Judgment",
    "Links",
    "Protocol",
    "Sample",
    "Schedule",
    "Uniform",
    "Update",
]
