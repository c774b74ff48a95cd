"""From a measurement to a score: how well a neighbor's claimed position fits what the radio measured."""

import math
from collections.abc import Sequence

import numpy as np

from .arrays import Floats


def range_score(
    measured: float | None, own: Sequence[float], claimed: Sequence[float], *, scale: float = 1.0
) -> float | None:
    """exp(-|measured range - claimed range| / scale), or None without a finite measurement.

    `own` and `claimed` are positions in any number of dimensions, in the unit of `measured` and `scale`.
    A lie that keeps its distance goes unnoticed.
    """
    _check_positive("scale", scale)
    if measured is None or not math.isfinite(measured):
        return None
    return float(score_range_errors(measured - math.dist(own, claimed), scale))


def bearing_score(
    measured: float | None, own: Sequence[float], claimed: Sequence[float], *, noise: float
) -> float | None:
    """The chance that Gaussian noise puts a bearing this far from the claimed one, or farther.

    Angles are in radians, from the x axis toward the y axis, and `noise` is the sensor's standard deviation.
    Coordinates after x and y are ignored. The result is None without a finite measurement, and for a claim
    to be at `own`, which has no bearing. A lie along the line of sight goes unnoticed.
    """
    _check_positive("noise", noise)
    x, y = claimed[0] - own[0], claimed[1] - own[1]
    if measured is None or not math.isfinite(measured) or x == y == 0:
        return None
    error = math.remainder(measured - math.atan2(y, x), math.tau)
    return math.erfc(abs(error) / (noise * math.sqrt(2)))


def score_range_errors(errors: Floats | float, scale: float) -> Floats:
    """`range_score` for any number of differences between a measured and a claimed range."""
    return np.exp(-np.abs(errors) / scale)


def _check_positive(name: str, number: float) -> None:
    if not 0 < number < math.inf:
        raise ValueError(f"{name} = {number!r}: it should be a number above 0")
