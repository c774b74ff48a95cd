"""The settings that neighbors must have in common. Field agents send theirs with every value."""

from ...broker.messages import SharedSettings, Value
from ...consensus.updates import find_update
from ..config import AgentConfig

MAX_PERIOD_RATIO = 100
"""Among agents that run free. Beyond it, the faster one would look like a flood to the slower one."""


class SettingsCheck:
    def __init__(self, config: AgentConfig) -> None:
        update, low, high = config.protocol.update, config.low, config.high
        kappa = config.protocol.kappa if find_update(update).uses_sums else None
        self.own = SharedSettings(update=update, low=low, high=high, period=config.period, kappa=kappa)
        self._runs_free, self._dimensions = config.runs_free, len(config.value)
        self._slack = config.longest_wait / 8  # Agents that wait for each other can have periods this far apart.

    def mismatch(self, message: Value) -> str | None:
        """The first difference that matters, as it would follow the neighbor's name."""
        ours, theirs, runs_free = self.own, message.settings, self._runs_free
        lacks_flows, dimensions = runs_free and message.flows is None, len(message.value)
        if theirs and theirs.__dict__ == ours.__dict__ and dimensions == self._dimensions and not lacks_flows:
            return None
        if theirs and theirs.update != ours.update:
            return _differs("update", f"{theirs.update!r:.40}", f"{ours.update!r:.40}")
        if lacks_flows or (ours.rho and not (theirs and theirs.rho)):
            return f"does not use update = {ours.update!r}, as this agent does"
        if dimensions != self._dimensions:
            return _differs("dimensions", dimensions, self._dimensions)
        if theirs is None:  # Early 0.1.0 sends none.
            return None
        if theirs.low != ours.low or theirs.high != ours.high:
            return _differs("range", [theirs.low, theirs.high], [ours.low, ours.high])
        if theirs.kappa != ours.kappa and ours.kappa is not None:
            return _differs("kappa", theirs.kappa, ours.kappa)
        if ours.rho and bool(theirs.has_cost) != bool(ours.has_cost):  # Its input would pass for a measurement.
            return "has a cost, but this agent has none" if theirs.has_cost else "has no cost, but this agent has one"
        far_apart = theirs.period > MAX_PERIOD_RATIO * ours.period or ours.period > MAX_PERIOD_RATIO * theirs.period
        if far_apart if runs_free else abs(theirs.period - ours.period) > self._slack:
            return _differs("period", theirs.period, ours.period)
        return None


def _differs(key: str, theirs: object, ours: object) -> str:
    return f"has {key} = {theirs}, but this agent has {ours}"
