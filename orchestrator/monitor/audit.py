"""Whether the value that the members agree on is the one that their own reports lead to.

At the right value, the gradients of the members' costs add up to 0. For a mean, each gradient is the value less the
reading, times its weight. The sum, over the members' weights, is how far off the fleet is.

Every unit of that difference came over some link. A member's neighbors say how much they took from it, and its own
report says how much it had to give, so whoever gave more than that stands out.
"""

from collections.abc import Iterable, Iterator, Mapping
from statistics import median_low

import numpy as np

from ...broker.messages import Status
from ...consensus.arrays import Floats
from ...consensus.quadratics import unpacked
from ...consensus.quantities import Layout, Quantity, shown
from ..network import listing
from .quantities import readings_of
from .survey import Verdict

_MAX_NAMED = 4
_LEAST_PART = 0.1  # Of the difference.
_FLAT, _LEAST_SCALE = 1e-7, 1e-30  # Along a flatter axis, the rows leave the minimum open.


def audit(
    name: str, statuses: Mapping[str, Status], layouts: Mapping[str, Layout], tolerance: float
) -> Iterator[tuple[Verdict, str]]:
    """Of the quantity with this `name`, for members whose values of it are all within `tolerance` of each other."""
    first = next(iter(layouts.values()))
    quantity, place, goals = first.quantities[name], first.places[name], {it.goal for it in statuses.values()}
    tolerance /= quantity.scale
    values = {member: np.array(status.value)[place] for member, status in statuses.items()}
    value = np.median([*values.values()], axis=0)
    readings = {member: readings_of(status, layouts[member]).get(name) for member, status in statuses.items()}
    inputs = {
        member: np.array(coordinates)
        for member, reading in readings.items()
        if reading and (coordinates := layouts[member].quantities[name].coordinates(reading.value))
    }
    if "mean" in goals:  # Links join only agents with one update, so a single word will do, and a liar cannot opt out.
        ranges = np.array([layout.quantities[name].range for layout in layouts.values()])
        low, high = ranges[:, 0].max(), ranges[:, 1].min()
        weights = {member: reading.weight for member, reading in readings.items() if reading}
        proper = {member for member, input in inputs.items() if low <= input.min() <= input.max() <= high}
        if lacking := sorted(statuses.keys() - proper - {member for member in weights if not weights[member]}):
            yield Verdict.UNKNOWN, f"The value cannot be checked without a proper input from {listing(lacking)}."
            return
    elif goals == {"weighted_mean"}:  # A weight is kappa, which all share, or the number of trusted links plus 1.
        usual = median_low(status.weight or 0 for status in statuses.values())
        weights = {member: min(it.weight or 0, max(usual, len(it.links or ()) + 1)) for member, it in statuses.items()}
    elif goals == {"minimum"}:
        weights = {member: status.weight or 0 for member, status in statuses.items()}
    else:
        if len(inputs) == len(statuses) and "minimum" not in goals:
            yield from _beyond_the_inputs(np.array([*inputs.values()]), value, tolerance)
        return
    gradients = dict.fromkeys(statuses, np.zeros(len(value)))
    if goals == {"minimum"}:
        gradients |= {
            key: np.array(it.gradient) for key, it in statuses.items() if len(it.gradient or ()) == len(value)
        }
    else:
        gradients |= {member: weights[member] * (values[member] - input) for member, input in inputs.items()}
    excess, total = np.sum([*gradients.values()], axis=0), sum(weights.values())
    is_curved = goals == {"minimum"} and any(status.curvature for status in statuses.values())
    way = total * _way_from_minimum(statuses.values(), excess, value) if is_curved else excess
    at = int(np.abs(way).argmax())
    if not abs(way[at]) > total * tolerance:
        return
    subject, where = name if first.is_named else "value", f" in coordinate {at + 1}" * (quantity.dimensions > 1)
    if goals == {"minimum"}:
        text = "The value is not the minimum of the members' costs"
    else:
        kind = "mean" if "mean" in goals and set(weights.values()) <= {0, 1} else "weighted mean"
        agreed, right = (_shown(quantity, point, at) for point in (value, value - excess / total))
        text = f"The {subject} is {agreed}, but the {kind} of the members' inputs is {right}"
    at = int(np.abs(excess).argmax())
    parts = {member: gradient[at] for member, gradient in gradients.items()}
    sources = _sources(statuses, parts, place.start + at, excess[at])
    yield Verdict.DISPLACED, f"{text}{where}." + f" The difference comes from {listing(sources)}." * bool(sources)


def _shown(quantity: Quantity, coordinates: Floats, at: int) -> str:
    return shown(quantity.amount(coordinates.tolist()) if quantity.is_angle else coordinates.item(at))


def _way_from_minimum(statuses: Iterable[Status], excess: Floats, value: Floats) -> Floats:
    """Newton's step, which is exact for least squares. Along a soft axis, a slight gradient means a long way."""
    roots, size = [], len(value)
    for status in statuses:
        root = unpacked(status.curvature, size) if status.curvature else (status.weight or 0) ** 0.5 * np.eye(size)
        if status.value and len(status.value) == size:
            excess = excess + root.T @ (root @ np.subtract(value, status.value))
        roots.append(root)
    scales = np.maximum(np.linalg.norm(stacked := np.vstack(roots), axis=0), _LEAST_SCALE)
    _, gains, axes = np.linalg.svd(stacked / scales, full_matrices=False)
    axes, gains = axes[gains > _FLAT], gains[gains > _FLAT]
    return axes.T @ (axes @ (excess / scales) / gains**2) / scales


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
