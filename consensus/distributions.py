"""Distributions of trust scores on [0, 1]. Larger scores are more trustworthy.

A distribution does two jobs. It turns a uniform rank into a score, for the testbed, and it tells the
calibrated detector how rarely an honest link scores low.
"""

import math
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from .arrays import Floats
from .beta_quantile import beta_quantile
from .settings import Probability, Settings

MAX_SAMPLE_SIZE = 1_000_000


class Tails(NamedTuple):
    """An honest score falls strictly below `cuts[k]` with probability at most `chances[k]`."""

    cuts: Floats
    chances: Floats


class _Distribution(Settings):
    def quantile(self, ranks: Floats) -> Floats:
        raise NotImplementedError

    def draw(self, ranks: Floats, bias: Floats | None = None) -> Floats:
        """The scores at uniform `ranks`, on links whose mean is off by `bias`."""
        scores = self.quantile(ranks)
        return scores if bias is None else np.clip(scores + bias, 0, 1)

    def tails(self, levels: Floats, tolerance: float, risk: float) -> Tails:
        """Lower tails of about the sizes `levels`, valid for links whose mean is low by up to `tolerance`.

        `risk` is the probability with which an estimated distribution may get them wrong.
        """
        return Tails(self.quantile(levels) - tolerance, levels)


def _tail_of_zeros(chance: float) -> Tails:
    return Tails(np.array([0.5]), np.array([min(chance, 1.0)]))


class Uniform(_Distribution):
    """Scores that are uniform between `low` and `high`, both within [0, 1]."""

    kind: Literal["uniform"] = "uniform"
    low: Probability
    high: Probability

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"low ({self.low}) is above high ({self.high}); swap them")
        return self

    @property
    def mean(self) -> float:
        """The mean score."""
        return (self.low + self.high) / 2

    def quantile(self, ranks: Floats) -> Floats:
        return self.low + (self.high - self.low) * ranks


class Beta(_Distribution):
    """Scores from the beta distribution with the shape parameters `a` and `b`, both above 0."""

    kind: Literal["beta"] = "beta"
    a: float = Field(gt=0)
    b: float = Field(gt=0)

    @property
    def mean(self) -> float:
        """The mean score."""
        return self.a / (self.a + self.b)

    def quantile(self, ranks: Floats) -> Floats:
        from scipy.special import betaincinv  # Only the testbed draws scores, and a robot has no scipy.

        return np.nan_to_num(betaincinv(self.a, self.b, ranks))

    def tails(self, levels: Floats, tolerance: float, risk: float) -> Tails:
        cuts = np.array([beta_quantile(self.a, self.b, level) for level in levels.tolist()])
        return Tails(cuts - tolerance, levels)


class Bernoulli(_Distribution):
    """Scores are 1 with probability `p` and otherwise 0. A bias moves `p`, not the scores."""

    kind: Literal["bernoulli"] = "bernoulli"
    p: Probability

    @property
    def mean(self) -> float:
        """The mean score."""
        return self.p

    def draw(self, ranks: Floats, bias: Floats | None = None) -> Floats:
        return (ranks > 1 - (self.p if bias is None else self.p + bias)).astype(np.float64)

    def tails(self, levels: Floats, tolerance: float, risk: float) -> Tails:
        return _tail_of_zeros(max(1 - self.p + tolerance, levels.min()))


class Sample(_Distribution):
    """Recorded scores: listed in `scores`, or in a CSV file at `path` that the scenario reads in."""

    kind: Literal["sample"] = "sample"
    path: str | None = None
    scores: list[Probability] = Field(default=[], max_length=MAX_SAMPLE_SIZE)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.path is None) == (not self.scores):
            raise ValueError("a sample needs either path or scores")
        return self

    def __eq__(self, other: object) -> bool:
        # The inherited comparison would trip over the cached array.
        return isinstance(other, Sample) and (self.path, self.scores) == (other.path, other.scores)

    @cached_property
    def _sorted(self) -> Floats:
        if not self.scores:
            raise ValueError(f"the sample at {self.path} has not been read; pass its scores instead")
        return np.sort(self.scores)

    @cached_property
    def _binary(self) -> bool:
        return set(self.scores) <= {0.0, 1.0}

    @property
    def mean(self) -> float:
        """The mean score."""
        return float(self._sorted.mean())

    def quantile(self, ranks: Floats) -> Floats:
        size = len(self._sorted)
        return self._sorted[np.minimum(ranks * size, size - 1).astype(np.intp)]

    def draw(self, ranks: Floats, bias: Floats | None = None) -> Floats:
        return Bernoulli(p=self.mean).draw(ranks, bias) if self._binary else super().draw(ranks, bias)

    def tails(self, levels: Floats, tolerance: float, risk: float) -> Tails:
        size = len(self._sorted)
        if self._binary:
            return _tail_of_zeros(_upper_chance(self.scores.count(0.0), size, risk) + tolerance)
        # A cut cannot split tied scores, so a level that falls among them gets a cut on either side.
        possible = np.unique(self._sorted, return_index=True)[1]
        wanted = (levels * size).astype(np.intp)
        sides = np.union1d(possible.searchsorted(wanted, side="right") - 1, possible.searchsorted(wanted))
        below = possible[sides[sides < len(possible)]]
        # The data chose the cuts, so the bound must hold at every rank at once.
        chances = [_upper_chance(int(hits), size, risk / size) for hits in below]
        return Tails(self._sorted[below] - tolerance, np.array(chances))


def _upper_chance(hits: int, trials: int, risk: float) -> float:
    """Chernoff's upper confidence bound on a probability, wrong with probability at most `risk`."""
    seen = hits / trials
    low, high = seen, 1.0
    while high - low > 1e-12:
        chance = (low + high) / 2
        divergence = (1 - seen) * math.log((1 - seen) / (1 - chance))
        if hits:
            divergence += seen * math.log(seen / chance)
        low, high = (low, chance) if trials * divergence > -math.log(risk) else (chance, high)
    return high


Distribution = Annotated[Uniform | Beta | Bernoulli | Sample, Field(discriminator="kind")]
