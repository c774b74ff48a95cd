"""Fits how much too long each link reads:

    bias = common(distance) + radio(observer) + radio(neighbor)

An antenna's delay adds a constant at either end of a link, and a weaker signal is detected later. `common` is a
constant, a line or a broken line. It starts as the constant, with no radio of its own, and a further term is taken
only if it predicts links that were held out of the fit. The fit is Huber's, on medians of readings at like distances,
so neither freak readings nor a few bad links move it far.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...consensus.arrays import Flags, Floats
from ...consensus.calibration import WATCHED_RANGES, RangeModel
from ..link_series import OUTLIER_DEVIATIONS, LinkSeries, Ranges, robust_deviation
from .folds import folds_of, paths_of

MAX_RADIOS = 1000

_KNOTS = (2, 8)
_MOST_MEDIANS, _LEAST_READINGS = 24, 8  # For each link, and for each median.
_PASSES = 6
# As shares of one link's weight: the pull of each radio toward 0, and of each knot toward its neighbors.
_SHRINKAGE, _STIFFNESS = 0.03, 0.01
_LEAST_GAIN = 0.02
_STEEPEST = 0.25
_SCALE_DEVIATIONS = 15
_TOLERATED_MEDIANS = 0.99


class Terms(NamedTuple):
    knots: int = 1
    by_radio: bool = False

    def richer(self) -> Iterator["Terms"]:
        """With one more term, or more knots."""
        yield from (self._replace(knots=knots) for knots in _KNOTS if knots > self.knots)
        if not self.by_radio:
            yield self._replace(by_radio=True)


@dataclass(frozen=True)
class BiasFit:
    model: RangeModel
    terms: Terms
    held_out: LinkSeries
    """What is left of each link's errors, when the bias is fitted on other links."""
    noise: float
    """The robust standard deviation of those."""
    raw_noise: float
    """The same with no bias taken off."""

    @property
    def is_plausible(self) -> bool:
        """A curve could also make up for a wrong unit, or for a radio that measures nothing and so fits any claim."""
        model, offsets = self.model, np.array([np.median(errors) for errors in self.held_out.readings.values()])
        chance = OUTLIER_DEVIATIONS * min(robust_deviation(offsets), self.noise) + self.noise
        return np.ptp(model.common) <= _STEEPEST * np.ptp(model.distances) + chance


def fit_bias(ranges: Ranges) -> BiasFit:
    medians, folds = _Medians(ranges), folds_of(ranges.links)
    held = [np.isin(medians.links, [medians.numbers[link] for link in fold]) for fold in folds]
    if len(folds) == 1:  # One link can only be judged by itself.
        held = [np.zeros_like(held[0])]
    terms = _choose_terms(medians, held)
    left = {}
    for fold, out in zip(folds, held, strict=True):
        left |= ranges.only(fold).unbiased(medians.model(terms, ~out)).readings
    held_out = LinkSeries(left).only(ranges.links)
    # Even radios that never erred in the recording cannot be trusted to the last digit.
    noise = max(robust_deviation(held_out.pooled), 1e-4 * float(np.median(np.abs(medians.distances)))) or 1.0
    model, decimals = medians.model(terms, np.ones_like(held[0])), 2 - math.floor(math.log10(noise))
    knots = dict(
        zip(np.round(model.distances, decimals).tolist(), np.round(model.common, decimals).tolist(), strict=True)
    )
    model = RangeModel(
        scale=float(f"{_SCALE_DEVIATIONS * noise:.2g}"),
        distances=list(knots),
        common=list(knots.values()),
        radios={name: round(bias, decimals) + 0.0 for name, bias in model.radios.items()},
        tolerance=round(max(_widest_wander(held_out), noise), decimals),
    )
    return BiasFit(model, terms, held_out, noise, robust_deviation(ranges.errors.pooled))


def _choose_terms(medians: "_Medians", held: list[Flags]) -> Terms:
    """Add the best term while it cuts the held-out error by more than the standard error of that gain."""

    def losses(terms: Terms) -> Floats:
        errors = sum(np.abs(medians.left(terms, ~out)) * out for out in held)
        return np.bincount(medians.paths, errors) / np.bincount(medians.paths)

    def is_better(new: Floats, old: Floats) -> bool:
        gains = old - new
        return gains.mean() > max(gains.std() / math.sqrt(max(len(gains) - 1, 1)), _LEAST_GAIN * old.mean())

    least = losses(chosen := Terms())
    while True:
        tried = {
            terms: losses(terms) for terms in chosen.richer() if len(medians.radios) * terms.by_radio <= MAX_RADIOS
        }
        if not (better := [terms for terms in tried if is_better(tried[terms], least)]):
            return chosen
        least = tried[chosen := min(better, key=lambda terms: tried[terms].mean())]


def lasting_errors(errors: LinkSeries) -> Floats:
    """The medians of each link's errors, over as many in a row as a `RangeScorer` watches."""
    blocks = errors.map(lambda series: np.resize(series, max(len(series) // WATCHED_RANGES, 1) * WATCHED_RANGES))
    return np.median(blocks.pooled.reshape(-1, WATCHED_RANGES), axis=1)


def _widest_wander(errors: LinkSeries) -> float:
    """How far from 0 an honest link's error lasts, but for rare spells."""
    offsets = np.abs(lasting_errors(errors))
    return min(float(np.quantile(offsets, _TOLERATED_MEDIANS)), 4 * robust_deviation(offsets))


class _Medians:
    """Each link's median error at each of some distances, and regressions on those that are `used`."""

    def __init__(self, ranges: Ranges) -> None:
        self.numbers = {link: number for number, link in enumerate(ranges.links)}
        self.radios = {
            name: number for number, name in enumerate(sorted({name for link in self.numbers for name in link}))
        }
        parts = [_summarize(ranges.distances.readings[link], ranges.errors.readings[link]) for link in self.numbers]
        self.distances, self._errors = np.concatenate(parts, axis=1)
        self.links = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        paths = {link: number for number, path in enumerate(paths_of(ranges.links)) for link in path}
        self.paths = np.array([paths[link] for link in self.numbers])[self.links]
        self._ends = np.array([[self.radios[name] for name in link] for link in self.numbers])[self.links]

    def left(self, terms: Terms, used: Flags) -> Floats:
        knots, common, radios = self._solve(terms, used)
        return self._errors - np.interp(self.distances, knots, common) - radios[self._ends].sum(axis=1)

    def model(self, terms: Terms, used: Flags) -> RangeModel:
        """Only its bias is meant."""
        knots, common, radios = (numbers.tolist() for numbers in self._solve(terms, used))
        own = dict(zip(self.radios, radios, strict=True))
        return RangeModel(scale=1, tolerance=1, distances=knots, common=common, radios=own)

    def _solve(self, terms: Terms, used: Flags) -> tuple[Floats, Floats, Floats]:
        """The knots, the common bias at each, and each radio's own, by reweighted least squares."""
        distances, errors = self.distances[used], self._errors[used]
        knots = np.unique(np.quantile(distances, np.linspace(0, 1, terms.knots)))
        size = len(knots) + len(self.radios) * terms.by_radio
        # A row of the design has two entries for the knots around its distance, and two for its radios.
        places = np.interp(distances, knots, np.arange(len(knots)))
        columns, entries = np.c_[np.floor(places), np.ceil(places)].astype(np.intp), np.c_[1 - places % 1, places % 1]
        if terms.by_radio:
            columns, entries = np.c_[columns, len(knots) + self._ends[used]], np.c_[entries, np.ones_like(entries)]
        pairs, products = (size * columns[:, None] + columns[..., None]).ravel(), entries[:, None] * entries[..., None]
        steps = np.diff(np.eye(len(knots), size), axis=0)
        penalty = _STIFFNESS * steps.T @ steps + _SHRINKAGE * np.diag(np.arange(size) >= len(knots))
        penalty *= len(self.links) / len(self.numbers)
        weights, solution = np.ones(len(errors)), np.zeros(size)
        for _ in range(_PASSES):
            normal = np.bincount(pairs, (weights[:, None, None] * products).ravel(), size**2).reshape(size, size)
            sums = np.bincount(columns.ravel(), ((weights * errors)[:, None] * entries).ravel(), size)
            solution = np.asarray(np.linalg.solve(normal + penalty, sums), dtype=np.float64)
            left = np.abs(errors - (solution[columns] * entries).sum(axis=1))
            if bend := robust_deviation(left):
                weights = bend / np.maximum(left, bend)
        return knots, solution[: len(knots)], solution[len(knots) :] if terms.by_radio else np.zeros(len(self.radios))


def _summarize(distances: Floats, errors: Floats) -> Floats:
    """The median distances and the median errors of one link's readings, in equal groups from near to far."""
    groups = min(max(len(errors) // _LEAST_READINGS, 1), _MOST_MEDIANS)
    evenly = np.linspace(0, len(errors) - 1, len(errors) // groups * groups).round().astype(np.intp)
    taken = np.argsort(distances, kind="stable")[evenly].reshape(groups, -1)
    return np.median([distances[taken], errors[taken]], axis=2)
