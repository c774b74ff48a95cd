"""Whether the value that the members agree on is the one that their own reports lead to.

At the right value, the gradients of the members' costs add up to 0. For a mean, each gradient is the value less the
input. The sum, over the members' weights, is how far off the fleet is.

Every unit of that difference came over some link. A member's neighbors say how much they took from it, and its own
report says how much it had to give, so whoever gave more than that stands out.
"""

from collections.abc import Iterator, Mapping
from statistics import median_low

import numpy as np

from ...broker.messages import Status
from ...consensus.arrays import Floats
from ..network import listing
from .survey import Verdict

_MAX_NAMED = 4
_LEAST_PART = 0.1  # Of the difference.


def audit(members: Mapping[str, Status], value: list[float], tolerance: float) -> Iterator[tuple[Verdict, str]]:
    """For members whose values are all within `tolerance` of each other."""
    statuses = {name: status for name, status in members.items() if status.value}
    goals, size = {status.goal for status in statuses.values()}, len(value)
    inputs = {name: status.input for name, status in statuses.items() if len(status.input or ()) == size}
    if "mean" in goals:  # Links join only agents with one update, so a single word will do, and a liar cannot opt out.
        low = max((status.low for status in statuses.values() if status.low is not None), default=-np.inf)
        high = min((status.high for status in statuses.values() if status.high is not None), default=np.inf)
        proper = {name for name, input in inputs.items() if input and low <= min(input) <= max(input) <= high}
        if lacking := sorted(statuses.keys() - proper):
            yield Verdict.UNKNOWN, f"The value cannot be checked without a proper input from {listing(lacking)}."
            return
        weights = dict.fromkeys(statuses, 1.0)
    elif goals == {"weighted_mean"}:  # A weight is kappa, which all share, or the number of trusted links plus 1.
        usual = median_low(status.weight or 0 for status in statuses.values())
        weights = {name: min(it.weight or 0, max(usual, len(it.links or ()) + 1)) for name, it in statuses.items()}
    elif goals == {"minimum"}:
        weights = {name: status.weight or 0 for name, status in statuses.items()}
    else:
        if len(inputs) == len(statuses) and "minimum" not in goals:
            yield from _beyond_the_inputs(np.array([*inputs.values()]), np.array(value), tolerance)
        return
    gradients = {name: _gradient(status, weights[name], goals, size) for name, status in statuses.items()}
    excess, total = np.sum([*gradients.values()], axis=0), sum(weights.values())
    at = int(np.abs(excess).argmax())
    if not abs(excess[at]) > total * tolerance:
        return
    if goals == {"minimum"}:
        text = "The value is not the minimum of the members' costs"
    else:
        right, kind = value[at] - excess[at] / total, "mean" if "mean" in goals else "weighted mean"
        text = f"The value is {value[at]:.6g}, but the {kind} of the members' inputs is {right:.6g}"
    where = f" in coordinate {at + 1}" * (size > 1)
    sources = _sources(statuses, {name: gradient[at] for name, gradient in gradients.items()}, at, excess[at])
    yield Verdict.DISPLACED, f"{text}{where}." + f" The difference comes from {listing(sources)}." * bool(sources)


def _gradient(status: Status, weight: float, goals: set[str | None], size: int) -> Floats:
    if goals == {"minimum"}:
        return np.array(status.gradient) if len(status.gradient or ()) == size else np.zeros(size)
    if status.value and status.input and len(status.input) == size:
        return weight * np.subtract(status.value, status.input)
    return np.zeros(size)


def _beyond_the_inputs(inputs: Floats, value: Floats, tolerance: float) -> Iterator[tuple[Verdict, str]]:
    """All that every update promises."""
    if (np.abs(value - value.clip(inputs.min(axis=0), inputs.max(axis=0))) > tolerance).any():
        yield Verdict.DISPLACED, "The value lies beyond all of the members' inputs."


def _sources(statuses: Mapping[str, Status], gradients: Mapping[str, float], at: int, excess: float) -> list[str]:
    """Those whose neighbors have taken more than they had to give, in the direction of `excess`."""
    reporting = {name for name, status in statuses.items() if status.goal}
    if not any(link.flow for name in reporting for link in (statuses[name].links or {}).values()):
        return []
    unexplained = dict(gradients)
    for name in reporting:
        for other, link in (statuses[name].links or {}).items():
            is_mutual = other not in statuses or name in (statuses[other].links or {})
            if link.flow and at < len(link.flow) and is_mutual:
                unexplained[other] = unexplained.get(other, 0) + link.flow[at]
                if other in statuses and other not in reporting:  # Release 0.1.0 reports no flows.
                    unexplained[name] -= link.flow[at]
    # What passes between two robots that report no flows is unknown, so neither can be blamed.
    blind = {name for name in statuses.keys() - reporting if (statuses[name].links or {}).keys() - reporting}
    parts = {name: amount / excess for name, amount in unexplained.items() if name not in blind}
    # While inputs move, every member lags a little.
    least = max(_LEAST_PART, 2 * min(parts.values(), default=0))
    return sorted((name for name in parts if parts[name] > least), key=lambda name: -parts[name])[:_MAX_NAMED]
