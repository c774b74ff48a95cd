"""What a robot's status says about the quantities that it agrees on, also from a release that has no names."""

from ...agents.shapes import layout_from
from ...broker.messages import Reading, Status
from ...consensus.quantities import UNNAMED, Amount, Layout


def layout_of(status: Status) -> Layout | None:
    return layout_from(status.quantities, len(status.value), status.low, status.high) if status.value else None


def outline(layout: Layout | None) -> tuple[tuple[str, str, int], ...]:
    """What members must have in common for their values to be compared."""
    return tuple((name, it.kind, it.size) for name, it in layout.quantities.items()) if layout else ()


def readings_of(status: Status, layout: Layout) -> dict[str, Reading]:
    """An `input` is a reading of weight 1, and all that release 0.1.0 reports."""
    readings = {name: reading for name, reading in (status.readings or {}).items() if name in layout.quantities}
    if not status.input or layout.is_named:
        return readings
    age = readings[UNNAMED].age if readings else None
    return {UNNAMED: Reading(value=status.input if status.input[1:] else status.input[0], weight=1, age=age)}


def values_of(status: Status, layout: Layout) -> dict[str, Amount | None]:
    """From its `value`, which is what is judged. Its own `values` only say where it has none."""
    lacking = {name: None for name, amount in (status.values or {}).items() if amount is None and name in layout.places}
    return layout.amounts(status.value or ()) | lacking
