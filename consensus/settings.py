"""The base of every table of settings, and the range that values live in."""

from typing import Annotated, Generic, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from .arrays import Floats

MAX_DIMENSIONS = 256
MIN_RHO, MAX_RHO = 1e-50, 1e50
MIN_BUDGET, MAX_BUDGET = 1e-100, 1e100

Probability = Annotated[float, Field(ge=0, le=1)]
Bound = TypeVar("Bound", float, Floats)


def is_absent(value: object) -> bool:
    """For `exclude_if`. A key that was added after a release must not change the fingerprint of that one's sweeps."""
    return value is None


class Settings(BaseModel):
    """Immutable and strict: an unknown key or a string in place of a number is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class ValueRange(NamedTuple, Generic[Bound]):
    """The interval that holds every value; [-eta, eta] in the paper. Named quantities have one for each coordinate."""

    low: Bound
    high: Bound

    @property
    def width(self) -> Bound:
        return self.high - self.low

    def clip(self, values: Floats) -> Floats:
        return np.minimum(np.maximum(values, self.low), self.high)

    def at(self, fractions: Floats) -> Floats:
        """The points that lie these fractions of the way from `low` to `high`."""
        return self.low + self.width * fractions
