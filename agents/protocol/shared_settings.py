"""The settings that neighbors must have in common. Field agents send theirs with every value."""

import numpy as np

from ...broker.messages import Shape, SharedSettings, Value
from ...consensus.updates import find_update
from ..config import AgentConfig
from ..shapes import shapes_of

MAX_PERIOD_RATIO = 100
"""Among agents that run free. Beyond it, the faster one would look like a flood to the slower one."""


class SettingsCheck:
    """Each method gives the first difference that matters, as it would follow the neighbor's name."""

    def __init__(self, config: AgentConfig) -> None:
        update, (low, high) = config.protocol.update, config.range
        self.own = SharedSettings(
            update=update,
            low=float(np.min(low)),
            high=float(np.max(high)),
            quantities=shapes_of(config.layout),
            period=config.period,
            kappa=config.protocol.kappa if find_update(update).uses_sums else None,
        )
        self._runs_free, self._dimensions = config.runs_free, config.layout.dimensions
        self._slack = config.longest_wait / 8  # Agents that wait for each other can have periods this far apart.

    def matches(self, message: Value) -> bool:
        """A shortcut for the usual case. Settings that are not the same may still differ in nothing that matters."""
        theirs = message.settings
        is_alike = len(message.value) == self._dimensions and not (self._runs_free and message.flows is None)
        return is_alike and theirs is not None and theirs.__dict__ == self.own.__dict__

    def fixed_difference(self, message: Value) -> str | None:
        ours, theirs, dimensions = self.own, message.settings, len(message.value)
        if theirs and theirs.update != ours.update:
            return _differs("update", f"{theirs.update!r:.40}", f"{ours.update!r:.40}")
        if (self._runs_free and message.flows is None) or (ours.rho and not (theirs and theirs.rho)):
            return f"does not use update = {ours.update!r}, as this agent does"
        if _outline(theirs) != _outline(ours) or dict(_named(theirs)).keys() != dict(_named(ours)).keys():
            return _differs("quantities", f"{_outline(theirs)!s:.200}", _outline(ours))
        if dimensions != self._dimensions:
            return _differs("dimensions", dimensions, self._dimensions)
        if theirs is None:  # Early 0.1.0 sends none.
            return None
        if theirs.kappa != ours.kappa and ours.kappa is not None:
            return _differs("kappa", theirs.kappa, ours.kappa)
        if ours.rho and bool(theirs.has_cost) != bool(ours.has_cost):  # Its input would pass for a measurement.
            return "has a cost, but this agent has none" if theirs.has_cost else "has no cost, but this agent has one"
        return None

    def changeable_difference(self, message: Value) -> str | None:
        """In what the operator may change, for a message with no `fixed_difference`."""
        ours, theirs = self.own, message.settings
        if theirs is None:
            return None
        ranges = [(f"the range of {name}", it, (ours.quantities or {})[name]) for name, it in _named(theirs)]
        for key, their, our in [*ranges, ("range", theirs, ours)]:
            if (their.low, their.high) != (our.low, our.high):
                return _differs(key, [their.low, their.high], [our.low, our.high])
        far_apart = theirs.period > MAX_PERIOD_RATIO * ours.period or ours.period > MAX_PERIOD_RATIO * theirs.period
        if far_apart if self._runs_free else abs(theirs.period - ours.period) > self._slack:
            return _differs("period", theirs.period, ours.period)
        return None


def _named(settings: SharedSettings | None) -> list[tuple[str, Shape]]:
    return sorted(settings.quantities.items()) if settings and settings.quantities else []


def _outline(settings: SharedSettings | None) -> list[str]:
    return [name + _kind(shape) for name, shape in _named(settings)]


def _kind(shape: Shape) -> str:
    if shape.kind == "angle":
        return " (an angle)"
    return "" if shape.dimensions in (None, 1) else f" ({shape.dimensions} numbers)"


def _differs(key: str, theirs: object, ours: object) -> str:
    return f"has {key} = {theirs}, but this agent has {ours}"
