"""What a fleet agrees on, and how that lies in the coordinates of a value.

The updates see only coordinates. Quantities follow each other in the order of their names, so two configs that list
them differently still match. An angle takes two coordinates, its cosine and its sine, whose means give the mean
direction. A fleet without names has the one quantity `value`.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..common.errors import InputError
from .arrays import Floats
from .settings import MAX_BUDGET, MAX_DIMENSIONS, MIN_BUDGET, Settings, ValueRange

UNNAMED = "value"

Amount = float | list[float]
"""One quantity in its own unit: a number, or one for each of its dimensions."""
Readings = float | Sequence[float] | Mapping[str, float | Sequence[float] | None]
"""A reading as a program gives it: a number, one number for each dimension, or a dict of those by quantity."""

_RADIANS = {"degrees": math.pi / 180, "radians": 1.0}
_SHORTEST_RESULTANT = 0.01  # A mean of unit vectors that is shorter points nowhere in particular.


class Quantity(Settings):
    """An entry of `[quantities]`."""

    kind: Literal["number", "angle"] = Field(default="number", description="`number` or `angle`.")
    low: float | None = Field(default=None, ge=-1e100, description="For a number: no reading is below this.")
    high: float | None = Field(default=None, le=1e100, description="For a number: no reading is above this.")
    dimensions: int = Field(default=1, ge=1, le=MAX_DIMENSIONS, description="For a number: 2 for a point in a plane.")
    unit: str | None = Field(
        default=None, max_length=20, description="For an angle, `degrees` or `radians`. For a number, any label."
    )
    budget: float | None = Field(
        default=None,
        ge=MIN_BUDGET,
        le=MAX_BUDGET,
        description="Its own [budget](reference/budget.md); for an angle, in cosines and sines. Default: "
        "`protocol.budget`.",
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.is_angle:
            if self.low is None or self.high is None or self.low >= self.high:
                raise ValueError('it needs a low and a higher high, or kind = "angle"')
        elif self.unit not in _RADIANS:
            raise ValueError('an angle needs unit = "degrees" or "radians"')
        elif (self.low, self.high, self.dimensions) != (None, None, 1):
            raise ValueError("an angle has no low, high or dimensions")
        return self

    @property
    def is_angle(self) -> bool:
        return self.kind == "angle"

    @property
    def size(self) -> int:
        """How many coordinates it takes."""
        return 2 if self.is_angle else self.dimensions

    @property
    def range(self) -> ValueRange[float]:
        """Of each of its coordinates."""
        return ValueRange(-1.0, 1.0) if self.low is None or self.high is None else ValueRange(self.low, self.high)

    @property
    def scale(self) -> float:
        """How many of its units a small step of one coordinate is."""
        return 1 / _RADIANS[str(self.unit)] if self.is_angle else 1.0

    @property
    def expectation(self) -> str:
        if self.is_angle:
            return f"a number of {self.unit}"
        count = f"{self.dimensions} numbers" if self.dimensions > 1 else "a number"
        return f"{count} between low = {self.low} and high = {self.high}"

    def coordinates(self, reading: Any) -> list[float] | None:
        """None for anything that is no reading of this quantity."""
        try:
            numbers = [] if isinstance(reading, Mapping) else plain(reading) or []
        except InputError:
            return None
        if len(numbers) != self.dimensions or not all(map(math.isfinite, numbers)):
            return None
        if self.is_angle:
            return [math.cos(angle := numbers[0] / self.scale), math.sin(angle)]
        low, high = self.range
        return numbers if low <= min(numbers) and max(numbers) <= high else None

    def amount(self, coordinates: Sequence[float]) -> Amount | None:
        """None for angles that cancel. Degrees run from 0 to 360, like a compass, and radians from -pi to pi."""
        if not self.is_angle:
            return list(coordinates) if self.dimensions > 1 else coordinates[0]
        if math.hypot(*coordinates) < _SHORTEST_RESULTANT:
            return None
        angle = math.atan2(coordinates[1], coordinates[0])
        return round(math.degrees(angle), 10) % 360 if self.unit == "degrees" else angle


class Layout:
    """`budget` is for the quantities that have none of their own."""

    def __init__(self, quantities: Mapping[str, Quantity], budget: float | None = None) -> None:
        self.quantities = dict(sorted(quantities.items()))
        self.is_named = UNNAMED not in quantities
        self.sizes = [quantity.size for quantity in self.quantities.values()]
        self.dimensions = sum(self.sizes)
        ends = zip(self.quantities, accumulate(self.sizes), self.sizes, strict=True)
        self.places = {name: slice(end - size, end) for name, end, size in ends}
        ranges = [quantity.range for quantity in self.quantities.values()]
        self.range = ValueRange(*map(self.spread, zip(*ranges, strict=True))) if self.is_named else ranges[0]
        budgets = [quantity.budget or budget for quantity in self.quantities.values()]
        self.budget = self.spread([each or MAX_BUDGET for each in budgets]) if any(budgets) else None
        """For each coordinate."""

    def spread(self, per_quantity: Any) -> Floats:
        """The same for each coordinate, along the last axis."""
        return np.repeat(per_quantity, self.sizes, axis=-1)

    def by_name(self, value: Any) -> Mapping[str, Any]:
        """A table of readings. A bare one will do where there is only one quantity, and a bare None means all."""
        if isinstance(value, Mapping):
            return value
        if value is None or len(self.quantities) == 1:
            return dict.fromkeys(self.quantities, value)
        raise InputError(f"input = {value!r:.80}: it should be a table by name, with {self._choice}.")

    def coordinates(self, name: str, reading: Any) -> list[float]:
        """Raises an `InputError` for a reading that does not fit."""
        if name not in self.quantities:
            hint = f"The quantities are {self._choice}." if self.is_named else "This agent has no [quantities]."
            raise InputError(f"there is no quantity {name!r:.50}. {hint}")
        quantity = self.quantities[name]
        if (coordinates := quantity.coordinates(reading)) is None:
            key = name if self.is_named else "input"
            raise InputError(f"{key} = {reading!r:.80}: it should be {quantity.expectation}.")
        return coordinates

    def start(self, value: Any) -> list[float]:
        """The coordinates of these readings, and the middle of the range where there is none."""
        table, start = self.by_name(value), []
        for name, quantity in self.quantities.items():
            middle = [sum(quantity.range) / 2] * quantity.size
            start += middle if table.get(name) is None else self.coordinates(name, table[name])
        return start

    def amounts(self, coordinates: Sequence[float]) -> dict[str, Amount | None]:
        return {name: quantity.amount(coordinates[self.places[name]]) for name, quantity in self.quantities.items()}

    @property
    def _choice(self) -> str:
        return ", ".join(self.quantities)


def plain(readings: Any) -> Any:
    """With lists of floats in place of numbers, tuples and arrays."""
    if isinstance(readings, Mapping):
        return {name: plain(reading) for name, reading in readings.items()}
    try:
        return None if readings is None else np.ravel(np.asarray(readings, dtype=np.float64)).tolist()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"input = {readings!r:.80}: it should be a number, or one for each dimension.") from None


def numbers_of(amount: Amount | None) -> list[float]:
    return [] if amount is None else amount if isinstance(amount, list) else [amount]


def shown(amount: Amount | None, most: int = 8) -> str:
    """For people, with at most so many numbers."""
    numbers = numbers_of(amount)
    return ", ".join([f"{number:.6g}" for number in numbers[:most]] + ["..."] * (len(numbers) > most)) or "none"
