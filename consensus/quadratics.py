"""Least-squares costs as matrices, for a batch of agents. No bit of a result depends on the size of the batch.

A curvature M is kept as its root: the upper triangular R with M = RᵀR. That loses half as many digits as M would, and
whatever numbers a neighbor sends for one, they make a valid curvature.
"""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats, some
from .costs import Cost, LeastSquares

MAX_CURVED_DIMENSIONS = 64

_MAX_ENTRY = 1e70  # Of a root. Its square, times a value, is still finite.
_GUARD = 1e-14  # Of the diagonal. It keeps rounding from making a matrix singular.


def times(matrices: Floats, vectors: Floats) -> Floats:
    """(n or 1, d, d) by (n, d)."""
    return (matrices * vectors[:, None, :]).sum(axis=-1)


def transposed(matrices: Floats) -> Floats:
    return np.ascontiguousarray(matrices.swapaxes(-1, -2))


def root_of(*blocks: Floats) -> Floats:
    """The root of the sum of the blocks' BᵀB. Each is (..., rows, d), and together they have at least d rows."""
    return np.asarray(np.linalg.qr(np.concatenate(blocks, axis=-2), mode="r"), dtype=np.float64)


def packed(root: Floats) -> list[float]:
    """Its upper triangle, row by row."""
    return root[np.triu_indices(len(root))].tolist()


def unpacked(numbers: Sequence[float] | None, dimensions: int) -> Floats:
    """0 for numbers that are not the triangle of such a root."""
    root = np.zeros((dimensions, dimensions))
    if numbers and 2 * len(numbers) == dimensions * (dimensions + 1):
        root[np.triu_indices(dimensions)] = np.clip(numbers, -_MAX_ENTRY, _MAX_ENTRY)
    return root


def if_least_squares(costs: Sequence[Cost]) -> list[LeastSquares] | None:
    squares = [cost for cost in costs if type(cost) is LeastSquares]
    return squares if len(squares) == len(costs) else None


class Quadratics:
    """Each cost as |R x - t|² / 2 and a constant. A batch of several runs has the same agents again and again."""

    def __init__(self, costs: Sequence[LeastSquares], agents: int) -> None:
        size = costs[0].features.shape[1]
        tables = np.array(
            [
                root_of(np.column_stack([cost.features, cost.targets]), cost.ridge**0.5 * np.eye(size, size + 1))[:size]
                for cost in costs
            ]
        )[np.arange(agents) % len(costs)]
        self.roots, self._targets = tables[..., :size].copy(), tables[..., size].copy()
        self._transposed = transposed(self.roots)
        self.curvatures = squared(self.roots)

    def costs(self, values: Floats) -> Floats:
        return np.square(times(self.roots, values) - self._targets).sum(axis=1) / 2

    def gradients(self, values: Floats) -> Floats:
        return times(self._transposed, times(self.roots, values) - self._targets)


def squared(roots: Floats) -> Floats:
    """RᵀR for each of (n, d, d)."""
    total = np.zeros(roots.shape)
    for row in roots.swapaxes(0, 1):
        total += row[:, :, None] * row[:, None, :]
    return total


def compliance(stiffness: Floats) -> Floats:
    """How far a unit of force moves each coordinate, while the others are free."""
    return np.diagonal(np.linalg.inv(_guarded(stiffness)), axis1=1, axis2=2).astype(np.float64)


def _guarded(stiffness: Floats) -> Floats:
    return stiffness * (1 + _GUARD * np.eye(stiffness.shape[-1]))


def step_within(stiffness: Floats, force: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """For each agent, the s in [least, most] that minimizes sᵀ K s / 2 - force · s, and the force that the limits take.

    The limits hold 0. Clipping would not do: where coordinates are coupled, holding one changes the best of the others.
    This is the active-set method, which goes toward the minimum and holds each coordinate that meets a limit.
    """
    size, identity = force.shape[1], np.eye(force.shape[1])
    stiffness = _guarded(stiffness)
    steps, taken = np.zeros(force.shape), np.zeros(force.shape)
    held = ((least == 0) & (force < 0)) | ((most == 0) & (force > 0))
    busy = np.arange(len(force))
    for _ in range(4 * size):
        matrix, pull, step, fixed = stiffness[busy], force[busy], steps[busy], held[busy]
        loose = np.where(fixed[:, :, None] | fixed[:, None, :], identity, matrix)
        way = np.linalg.solve(loose, ((pull - times(matrix, step)) * ~fixed)[..., None])[..., 0]
        limit = np.where(way > 0, most[busy], least[busy])
        beyond = np.abs(way) > np.abs(limit - step)
        parts = np.divide(limit - step, way, out=np.ones(way.shape), where=beyond)
        part = parts.min(axis=1, keepdims=True)
        met = beyond & (parts == part)
        steps[busy] = step = np.where(met, limit, step + part * way)
        taken[busy] = left = (pull - times(matrix, step)) * (fixed | met)
        inward = np.abs(left) * (left * np.where(step == most[busy], 1, -1) < 0) * ~met.any(axis=1, keepdims=True)
        released = (inward > 0) & (inward == inward.max(axis=1, keepdims=True))
        held[busy] = (fixed | met) & ~released
        if not some(unfinished := (met | released).any(axis=1)):
            break
        busy = busy[unfinished]
    return steps, taken
