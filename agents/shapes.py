"""A layout of quantities as messages describe it, to and fro."""

import math
from collections.abc import Mapping
from contextlib import suppress

from pydantic import ValidationError

from ..broker.messages import Shape
from ..consensus.quantities import UNNAMED, Layout, Quantity


def shapes_of(layout: Layout) -> dict[str, Shape] | None:
    """None without names."""
    named = layout.quantities.items() if layout.is_named else ()
    return {name: Shape(**it.model_dump(exclude_defaults=True, exclude={"budget"})) for name, it in named} or None


def layout_from(
    shapes: Mapping[str, Shape] | None, dimensions: int, low: float | None = None, high: float | None = None
) -> Layout | None:
    """None if the shapes do not make a value of so many dimensions. Without any, it has this range, or else no ends."""
    if not shapes:
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        return Layout({UNNAMED: Quantity.model_construct(low=low, high=high, dimensions=dimensions)})
    with suppress(ValidationError):
        named = {name: Quantity(**shape.model_dump(exclude_none=True)) for name, shape in shapes.items()}
        if UNNAMED not in named and sum(quantity.size for quantity in named.values()) == dimensions:
            return Layout(named)
    return None
