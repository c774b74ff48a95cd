"""What was recorded on each of some links, and how far that is from independent draws of one distribution."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..consensus import Links, Protocol
from ..consensus.arrays import Flags, Floats, Indices
from ..consensus.calibration import RangeModel
from ..consensus.detectors import find_detector

# Longer series are cut into stretches that lie side by side, so the time taken follows the number of scores alone.
_STRETCH = 2048
OUTLIER_DEVIATIONS = 5
_DEVIATIONS_PER_MAD = 1.4826


class Link(NamedTuple):
    observer: str
    neighbor: str

    def __str__(self) -> str:
        return f"{self.observer!r} hearing {self.neighbor!r}"


class Traits(NamedTuple):
    """What real links have, and the paper's do not."""

    bias: float
    """How far the lowest link's mean is below the mean of all."""
    noise: float
    """The standard deviation around each link's own mean."""
    correlation: float
    """Between a link's consecutive readings."""
    outliers: float
    """The share of readings more than five robust deviations below their link's median."""


@dataclass(frozen=True)
class LinkSeries:
    """Each link's readings in order. Missing ones are left out, since they count for nothing."""

    readings: dict[Link, Floats]

    def __len__(self) -> int:
        return len(self.readings)

    @property
    def links(self) -> list[Link]:
        return list(self.readings)

    def map(self, change: Callable[[Floats], Floats]) -> "LinkSeries":
        return LinkSeries({link: change(series) for link, series in self.readings.items()})

    def only(self, links: Iterable[Link]) -> "LinkSeries":
        return LinkSeries({link: self.readings[link] for link in sorted(links)})

    def without(self, links: Iterable[Link]) -> "LinkSeries":
        return self.only(self.readings.keys() - set(links))

    @cached_property
    def pooled(self) -> Floats:
        """Link after link."""
        return np.concatenate(list(self.readings.values()))

    @cached_property
    def lengths(self) -> Indices:
        return np.array([len(series) for series in self.readings.values()])

    @cached_property
    def means(self) -> Floats:
        return np.array([series.mean() for series in self.readings.values()])

    def looped(self, links: Indices, places: Indices) -> Floats:
        """The readings of the numbered `links` at `places`, where each series starts again at its end."""
        starts = self.lengths.cumsum() - self.lengths
        return self.pooled[starts[links] + places % self.lengths[links]]

    @cached_property
    def side_by_side(self) -> tuple[Floats, Indices]:
        """The readings as (rounds, stretches), padded with NaN, and the number of each stretch's link."""
        counts = -(-self.lengths // _STRETCH)
        series = zip(self.readings.values(), counts, strict=True)
        stretches = [stretch for whole, count in series for stretch in np.array_split(whole, count)]
        table = np.full((max(map(len, stretches)), len(stretches)), np.nan)
        for column, stretch in enumerate(stretches):
            table[: len(stretch), column] = stretch
        return table, np.repeat(np.arange(len(self)), counts)

    def traits(self) -> Traits:
        centered = [series - series.mean() for series in self.readings.values()]
        squares = sum(float(series @ series) for series in centered)
        products = sum(float(series[1:] @ series[:-1]) for series in centered)
        drops = np.concatenate([np.median(series) - series for series in self.readings.values()])
        noise = (squares / len(drops)) ** 0.5
        return Traits(
            bias=max(float(self.pooled.mean() - self.means.min()), 0),
            noise=noise,
            correlation=products / squares if noise > 1e-12 else 0.0,
            outliers=float(np.mean(drops > OUTLIER_DEVIATIONS * robust_deviation(drops))),
        )

    def scores_lost(self, protocol: Protocol) -> dict[Link, int]:
        """For each link that the protocol's detector excludes, during how many of its scores."""
        table, owners = self.side_by_side
        lost = np.bincount(owners, (exclusions(protocol, table) & ~np.isnan(table)).sum(axis=0))
        return {link: int(count) for link, count in zip(self.readings, lost, strict=True) if count}


@dataclass(frozen=True)
class Ranges:
    """Recorded ranges, as their errors and the true distances."""

    errors: LinkSeries
    distances: LinkSeries

    def __len__(self) -> int:
        return len(self.errors)

    @property
    def links(self) -> list[Link]:
        return self.errors.links

    @property
    def lengths(self) -> Indices:
        return self.errors.lengths

    def map(self, change: Callable[[Floats], Floats]) -> "Ranges":
        return Ranges(self.errors.map(change), self.distances.map(change))

    def only(self, links: Iterable[Link]) -> "Ranges":
        errors = self.errors.only(links)
        return Ranges(errors, self.distances.only(errors.links))

    def without(self, links: Iterable[Link]) -> "Ranges":
        return self.only(set(self.links) - set(links))

    def unbiased(self, model: RangeModel, lie: float = 0) -> LinkSeries:
        """What `model` leaves of each error, when the neighbor claims to be closer by `lie`."""
        errors, distances = self.errors.readings, self.distances.readings
        return LinkSeries({link: errors[link] + lie - model.bias(*link, distances[link] - lie) for link in errors})


Recording = LinkSeries | Ranges
"""Of scores, or of ranges."""


def robust_deviation(errors: Floats) -> float:
    """A standard deviation about 0 that outliers do not move, unless most errors are 0, as with scores of 0 or 1."""
    return _DEVIATIONS_PER_MAD * float(np.median(np.abs(errors))) or float(errors.std())


def exclusions(protocol: Protocol, scores: Floats) -> Flags:
    """Whether each link is excluded after each of its `scores`, as (rounds, links)."""
    detector = find_detector(protocol.detector)(Links.of_one_agent(scores.shape[1]), protocol)
    return np.array([np.greater(*detector.observe(row)) for row in scores])
