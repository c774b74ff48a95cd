"""What the `fitted` detector and a `RangeScorer` know about honest links. `trustmesh calibrate` writes it."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from ..common.validation import readable_up_to
from .arrays import Floats
from .measurements import score_range_errors
from .settings import Probability, Settings, is_absent

FORMAT_VERSION = 2
"""It added `ranging`. A calibration without that is written as version 1, which every release reads."""
MAX_CHECKS = 64
WATCHED_RANGES = 64
"""An unknown radio is judged by the median error of this many."""


class Check(Settings):
    """A running mean of how badly a link scores, called its load, and how high that may go."""

    below: Probability | None = Field(
        default=None,
        description="The load is the share of scores below this. Default: it is their shortfall from `typical`.",
    )
    span: int = Field(ge=1, le=1_000_000, description="Each new score makes up 1/span of the load.")
    release: float = Field(gt=0, description="A link on probation must keep its load within this.")
    limit: float = Field(le=1, description="A load above this excludes the link.")

    @model_validator(mode="after")
    def _stricter_on_probation(self) -> Self:
        if self.release > self.limit:
            raise ValueError(f"release ({self.release}) should not be above limit ({self.limit})")
        return self


class RangeModel(Settings):
    """How honest radios err, and how what is left of an error becomes a score. All lengths are in one unit."""

    scale: float = Field(gt=0, description="A range that is off by this much scores 1/e.")
    distances: list[float] = Field(min_length=1, description="In rising order.")
    common: list[float] = Field(
        description="How much too long all radios read at each of the `distances`. It is straight between them, "
        "and level beyond."
    )
    radios: dict[str, float] = Field(default={}, description="What each radio adds to that, at either end of a link.")
    tolerance: float = Field(gt=0, description="An unknown radio whose ranges stay off by more than this is a trouble.")
    long_weight: float = Field(
        default=1, gt=0, le=1, description="The share of an error that counts if it is too long."
    )
    long_cap: float | None = Field(default=None, gt=0, description="The most that such an error then counts.")

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.common) != len(self.distances) or any(near >= far for near, far in pairwise(self.distances)):
            raise ValueError("distances should rise, and common should have a number for each")
        return self

    def bias(self, observer: str, neighbor: str, distances: Floats | float) -> Floats:
        """How much too long this link reads at these true distances."""
        return self.common_bias(distances) + self.own_bias(observer, neighbor)

    def common_bias(self, distances: Floats | float) -> Floats:
        return np.asarray(np.interp(distances, self.distances, self.common))

    def own_bias(self, observer: str, neighbor: str) -> float:
        return self.radios.get(observer, 0) + self.radios.get(neighbor, 0)

    def scores(self, errors: Floats | float) -> Floats:
        """For measured ranges less the claimed ones, with the bias taken off."""
        weighted = np.minimum(errors, self.long_weight * errors)
        return score_range_errors(np.minimum(weighted, self.long_cap or np.inf), self.scale)


class Calibration(Settings):
    """The content of a calibration file."""

    format_version: Annotated[int, readable_up_to(FORMAT_VERSION)] = Field(
        default=1, ge=1, description="The version of this format."
    )
    typical: Probability = Field(description="The mean honest score.")
    freak: Probability = Field(description="In a shortfall, a score below this counts as this.")
    probation: int = Field(
        default=50, ge=1, le=1_000_000, description="The good scores in a row that end a link's first exclusion."
    )
    checks: list[Check] = Field(min_length=1, max_length=MAX_CHECKS, description="A link must pass them all.")
    ranging: RangeModel | None = Field(
        default=None, exclude_if=is_absent, description="From a recording of ranges: how a `RangeScorer` scores."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.freak > self.typical:
            raise ValueError(f"freak ({self.freak}) should not be above typical ({self.typical})")
        return self

    @property
    def lowest_mean(self) -> float:
        """A link that keeps below this score is excluded for its shortfall."""
        return self.typical - min((check.limit for check in self.checks if check.below is None), default=self.typical)

    @property
    def can_exclude(self) -> bool:
        return any(check.limit < (self.typical - self.freak if check.below is None else 1) for check in self.checks)


CalibrationOrPath = Annotated[
    Annotated[str, Tag("path")] | Annotated[Calibration, Tag("content")],
    Discriminator(lambda value: "content" if isinstance(value, dict | Calibration) else "path"),
]
"""Settings name a file. Whoever loads them puts its content in that place, before any detector sees it."""
