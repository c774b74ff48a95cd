"""What a robot's status says about the quantities that it agrees on, also from a release that has no names."""

import math
from contextlib import suppress

from pydantic import ValidationError

from ...broker.messages import Reading, Status
from ...consensus.quantities import UNNAMED, Amount, Layout, Quantity


def layout_of(status: Status) -> Layout | None:
    """None without a value, or if the quantities do not fit it. An unreported range has no ends."""
    if not status.value:
        return None
    if not status.quantities:
        low, high = -math.inf if status.low is None else status.low, math.inf if status.high is None else status.high
        return Layout({UNNAMED: Quantity.model_construct(low=low, high=high, dimensions=len(status.value))})
    with suppress(ValidationError):
        named = {name: Quantity(**shape.model_dump(exclude_none=True)) for name, shape in status.quantities.items()}
        if UNNAMED not in named and sum(quantity.size for quantity in named.values()) == len(status.value):
            return Layout(named)
    return None


def outline(layout: Layout | None) -> tuple[tuple[str, str, int], ...]:
    """What members must have in common for their values to be compared."""
    return tuple((name, it.kind, it.size) for name, it in layout.quantities.items()) if layout else ()


def readings_of(status: Status, layout: Layout) -> dict[str, Reading]:
    if status.readings is not None:
        return {name: reading for name, reading in status.readings.items() if name in layout.quantities}
    if not status.input or layout.is_named:
        return {}
    return {UNNAMED: Reading(value=status.input if status.input[1:] else status.input[0], weight=1)}


def values_of(status: Status, layout: Layout) -> dict[str, Amount | None]:
    """From its `value`, which is what is judged. Its own `values` only say where it has none."""
    lacking = {name: None for name, amount in (status.values or {}).items() if amount is None and name in layout.places}
    return layout.amounts(status.value or ()) | lacking
