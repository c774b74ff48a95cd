"""Finds the spells in which a link is out of sight: far worse than usual for a while, and then as before.

For as long as it lasts, such a spell looks just like a lie. To bear spells is thus to let lies of their length pass,
which is done only where the recording shows that they belong to the site.
"""

from dataclasses import dataclass

import numpy as np

from ...consensus.arrays import Flags, Floats
from ..link_series import OUTLIER_DEVIATIONS, Link, LinkSeries, robust_deviation
from .folds import paths_of

SHORTEST, LONGEST = 8, 300

_EDGE_DEVIATIONS = 2
_MOST_OF_A_LINK = 1 / 3
_LEAST_PATHS = 2
_PROBATION = 50
_BEARABLE_LOSS = 0.01
_GROWTH = 1.5


@dataclass(frozen=True)
class Spells:
    by_link: dict[Link, list[range]]

    def __bool__(self) -> bool:
        return bool(self.by_link)

    @property
    def lengths(self) -> list[int]:
        return [len(spell) for spells in self.by_link.values() for spell in spells]

    def cut_from(self, recording: LinkSeries) -> LinkSeries:
        return LinkSeries({link: series[~self._during(link, series)] for link, series in recording.readings.items()})

    def prolonged_in(self, recording: LinkSeries) -> LinkSeries:
        """The links that have spells, with each half as long again. The fleet will meet worse than was recorded."""
        links = {}
        for link in self.by_link:
            series = recording.readings[link]
            ends = np.where(self._during(link, series), _GROWTH, 1).cumsum().astype(np.intp)
            links[link] = series.repeat(np.diff(ends, prepend=0))
        return LinkSeries(links)

    def _during(self, link: Link, series: Floats) -> Flags:
        during = np.zeros(len(series), dtype=np.bool_)
        for spell in self.by_link.get(link, []):
            during[spell.start : spell.stop] = True
        return during


def find_spells(badness: LinkSeries) -> Spells:
    """There are none, unless several paths have them and excluding for them would cost over 1% of all rounds."""
    excess = badness.map(lambda series: series - np.median(series))
    noise = robust_deviation(excess.pooled)
    spells = Spells({link: found for link, series in excess.readings.items() if (found := _spells_in(series, noise))})
    cost = sum(length + _PROBATION for length in spells.lengths) / len(excess.pooled)
    return spells if len(paths_of(list(spells.by_link))) >= _LEAST_PATHS and cost > _BEARABLE_LOSS else Spells({})


def _spells_in(excess: Floats, noise: float) -> list[range]:
    """A link that is still bad when the recording ends may have begun to lie."""
    from scipy.ndimage import median_filter

    level = median_filter(excess, SHORTEST + 1, mode="mirror")
    edges = np.flatnonzero(np.diff(level > _EDGE_DEVIATIONS * noise, prepend=False, append=False)).reshape(-1, 2)
    spells = [
        range(start, stop)
        for start, stop in edges.tolist()
        if stop < len(excess)
        and stop - start <= LONGEST
        and (level[start:stop] > OUTLIER_DEVIATIONS * noise).sum() >= SHORTEST
    ]
    return spells if sum(map(len, spells)) <= _MOST_OF_A_LINK * len(excess) else []
