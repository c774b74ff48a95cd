"""The testbed's model of the side channel, which scores each transmission for each receiver.

Chance enters as a uniform rank for each link and round, whatever the sender did. A score is that rank
read off the honest or the attack distribution, so protocols and attacks can be compared on equal draws.
"""

import math
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats
from .distributions import Distribution
from .draws import Streams


class Ranks:
    """Each link's random draw, round after round: uniform, with a given lag-1 correlation underneath."""

    def __init__(self, streams: Streams, correlation: float) -> None:
        self._streams = streams
        self._correlation = correlation
        self._round = -1
        self._latent = np.zeros(len(streams.keys))

    def at(self, round: int) -> Floats:
        """The ranks in `round`. Correlated ranks are cheapest when asked for in order."""
        if not self._correlation:
            return self._streams.uniform(round)
        from scipy.special import ndtr, ndtri

        # A Gaussian AR(1) process, mapped back to uniform, keeps every score's own distribution.
        if round < self._round:
            self._round = -1
        while self._round < round:
            self._round += 1
            memory = self._correlation if self._round else 0.0
            shock = ndtri(self._streams.uniform(self._round))
            self._latent = memory * self._latent + math.sqrt(1 - memory**2) * shock
        return ndtr(self._latent)


def score_by_flag(
    honest: Distribution, attack: Distribution, ranks: Floats, bias: Floats | None, exposed: Flags
) -> Floats:
    """The paper's model: an attack draws from one distribution, anything else from the other."""
    return np.where(exposed, attack.draw(ranks, bias), honest.draw(ranks, bias))


class Sightings(NamedTuple):
    """For each link, (links, 2): where the receiver is, where the sender is, and where it says it is."""

    receiver: Floats
    sender: Floats
    claimed: Floats


def bearing_ranks(sightings: Sightings, ranks: Floats, noise: float) -> Floats:
    """How well a noisy angle of arrival fits the claimed bearing, as a two-sided p-value.

    `noise` is the sensor's standard deviation in radians. A true claim gets a uniform result, a claim
    several deviations off gets nearly 0, and a lie along the line of sight goes unnoticed.
    """
    from scipy.special import ndtr, ndtri

    measured = _bearing(sightings.sender - sightings.receiver) + noise * ndtri(ranks)
    error = (measured - _bearing(sightings.claimed - sightings.receiver) + np.pi) % (2 * np.pi) - np.pi
    return 2 * ndtr(-np.abs(error) / noise)


def _bearing(offsets: Floats) -> Floats:
    return np.arctan2(offsets[:, 1], offsets[:, 0])
