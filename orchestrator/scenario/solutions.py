"""The central solution: what one machine with all the honest agents' costs would find."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...consensus import Cost, LeastSquares, Median
from ...consensus.arrays import Floats
from ...consensus.cost_batch import CostBatch, mean_curvature
from ...consensus.quadratics import if_least_squares
from ...consensus.settings import ValueRange

_FLAT = 1e-10  # A direction with less than this share of the largest singular value is undetermined.
_MAX_ITERATIONS = 20_000
_EXACT, _NEARLY_EXACT = 1e-14, 1e-7  # Of the range. The second is for a prox that is itself found by iteration.
_STALLED = 300


class Solutions(NamedTuple):
    """The right value, `point`. With `free`, any value is as right that differs only that way, within the limits."""

    point: Floats
    """(d,), or (runs, d) like the limits."""
    free: Floats | None = None
    """(d, d): projects onto those directions."""
    low: Floats | float = -np.inf
    high: Floats | float = np.inf

    def nearest(self, values: Floats) -> Floats:
        if self.free is None:
            return self.point
        return np.clip(self.point + (values - self.point) @ self.free, self.low, self.high)


def minimize(
    costs: Sequence[Cost], value_range: ValueRange, dimensions: int, *, reach: float = 0, start: float = 0.5
) -> Solutions:
    """The minimum of the sum of `costs` within the range, or up to `reach` beyond it.

    For a user's own costs it is the one minimum that a search finds, from the share `start` of the range.
    """
    limits = ValueRange(value_range.low - reach, value_range.high + reach)
    if squares := if_least_squares(costs):
        return _least_squares(squares, limits)
    if (points := if_medians(costs)) is not None:
        return _median(points, limits)
    return Solutions(_iterate(costs, limits, value_range.at(np.full(dimensions, start)), value_range.width))


def if_medians(costs: Sequence[Cost]) -> Floats | None:
    """All their points. An agent without rows has an empty least-squares cost, whatever the others have."""
    telling = [cost for cost in costs if type(cost) is not LeastSquares or cost.features.any() or cost.ridge]
    points = [cost.points for cost in telling if type(cost) is Median]
    return np.vstack(points) if points and len(points) == len(telling) else None


def pooled(costs: Sequence[LeastSquares]) -> tuple[Floats, Floats]:
    """The features and targets of the sum, with its ridge as further rows."""
    ridge = np.sqrt(sum(cost.ridge for cost in costs)) * np.eye(costs[0].features.shape[1])
    return (
        np.vstack([*(cost.features for cost in costs), ridge]),
        np.concatenate([*(cost.targets for cost in costs), np.zeros(len(ridge))]),
    )


def _least_squares(costs: Sequence[LeastSquares], value_range: ValueRange) -> Solutions:
    features, targets = pooled(costs)
    sizes = np.linalg.norm(features, axis=0)  # So that the units of the features do not decide what is determined.
    scaled, _, rank, _ = np.linalg.lstsq(features / np.where(sizes, sizes, 1), targets, rcond=_FLAT)
    found = scaled / sizes if rank == len(sizes) else np.linalg.lstsq(features, targets, rcond=_FLAT)[0]
    point = np.asarray(found, dtype=np.float64)
    if (point != value_range.clip(point)).any():
        from scipy.optimize import lsq_linear

        point = lsq_linear(features, targets, bounds=value_range, method="bvls", tol=1e-14, max_iter=_MAX_ITERATIONS).x
    if rank == len(point):
        return Solutions(point)
    flat = np.linalg.svd(features, full_matrices=False)[2][rank:]
    return Solutions(point, flat.T @ flat, *value_range)


def _median(points: Floats, value_range: ValueRange) -> Solutions:
    """Of an even number of points, all between the middle two is a median."""
    low, high = value_range.clip(np.sort(points, axis=0)[[(len(points) - 1) // 2, len(points) // 2]])
    return Solutions((low + high) / 2, np.eye(len(low)), low, high)


def _iterate(costs: Sequence[Cost], limits: ValueRange, start: Floats, width: float) -> Floats:
    """ADMM with one central value, and a weight that balances its residuals (Boyd and others, 2011)."""
    batch, point, duals = CostBatch(costs), start, np.zeros((len(costs), len(start)))
    weight = mean_curvature(costs, width)
    least, least_at = np.inf, 0
    for iteration in range(1, _MAX_ITERATIONS):
        wishes = batch.prox(point - duals, np.full((len(costs), 1), weight))
        earlier, point = point, limits.clip((wishes + duals).mean(axis=0))
        duals += wishes - point
        apart, moved = np.abs(wishes - point).max(), np.abs(point - earlier).max()
        if (residual := max(apart, moved) / max(width, *np.abs(point))) < least / 2:
            least, least_at = residual, iteration
        if residual <= _EXACT or (residual <= _NEARLY_EXACT and iteration > least_at + _STALLED):
            return point
        if iteration % 20 == 0 and iteration <= 2000:
            change = 2 if apart > 10 * moved else 0.5 if moved > 10 * apart else 1
            weight, duals = weight * change, duals / change
    raise InputError(
        f"objective: no central solution was found in {_MAX_ITERATIONS:,} iterations. Check that the cost is convex, "
        "and that its prox is right."
    )
