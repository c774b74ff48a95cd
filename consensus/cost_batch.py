"""The costs of a batch of agents, solved together where they allow it. A user's own is checked at every call."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ..common.errors import InputError
from .arrays import Floats
from .costs import ArrayCost, Cost


class CostBatch:
    """A cost for each agent. A batch of several runs has the same agents again and again."""

    def __init__(self, costs: Sequence[Cost], curvature: list[float] | None = None) -> None:
        self.costs = costs
        self.curvature = curvature
        """The packed root of the whole fleet's mean curvature, where a testbed knows it."""
        self.kinked = np.array([cost.kinked for cost in costs])
        self._single: list[int] = []
        alike = defaultdict[object, list[tuple[int, ArrayCost]]](list)
        for agent, cost in enumerate(costs):
            if isinstance(cost, ArrayCost) and type(cost).prox is ArrayCost.prox:
                alike[type(cost), cost.arrays[0].shape].append((agent, cost))
            else:
                self._single.append(agent)
        self._stacks = [
            (
                np.array([agent for agent, _ in group]),
                group[0][1].solve,
                [np.stack(arrays) for arrays in zip(*(cost.arrays for _, cost in group), strict=True)],
            )
            for group in alike.values()
        ]

    def prox(self, points: Floats, weights: Floats) -> Floats:
        """`Cost.prox` for each row of `points`, (rows, d), and of `weights`, (rows, 1)."""
        points, weights = (table.reshape(-1, len(self.costs), table.shape[1]) for table in (points, weights))
        solved = np.empty_like(points)
        for agents, solve, arrays in self._stacks:
            solved[:, agents] = solve(points.take(agents, axis=1), weights.take(agents, axis=1), *arrays)
        for agent in self._single:
            for run in range(len(points)):
                solved[run, agent] = checked_prox(self.costs[agent], points[run, agent], weights[run, agent].item())
        return solved.reshape(-1, points.shape[2])


class CostsOfInputs:
    """Each agent's cost is made of one row, its input, and follows that."""

    def __init__(self, make: Callable[[Floats], Cost]) -> None:
        self._make = make
        self._inputs = np.empty(0)
        self._batch = CostBatch([])

    def of(self, inputs: Floats) -> CostBatch:
        if not np.array_equal(inputs, self._inputs):
            self._batch, self._inputs = CostBatch([self._make(row[None]) for row in inputs]), inputs.copy()
        return self._batch


Costs = CostBatch | CostsOfInputs


def checked_prox(cost: Cost, point: Floats, weight: float) -> Floats:
    name = f"{type(cost).__name__}.prox"
    try:
        solved = np.asarray(cost.prox(point.copy(), weight), dtype=np.float64)
    except Exception as error:  # The user's code may raise anything.
        raise InputError(f"{name} failed with {error!r:.200}.") from error
    if solved.shape != point.shape or not np.isfinite(solved).all():
        raise InputError(f"{name} gave {solved.tolist()!r:.80}. It must give {len(point)} finite number(s) in a row.")
    return solved


def _checked_curvature(cost: Cost, width: float) -> float:
    name = f"{type(cost).__name__}.curvature"
    try:
        curvature = float(cost.curvature(width))
    except Exception as error:
        raise InputError(f"{name} failed with {error!r:.200}.") from error
    if not 0 <= curvature < math.inf:
        raise InputError(f"{name} gave {curvature}. It must give a finite number of at least 0.")
    return curvature


def mean_curvature(costs: Sequence[Cost], width: float) -> float:
    """1 if they are all flat."""
    return float(np.mean([_checked_curvature(cost, width) for cost in costs])) or 1.0


def check_cost(cost: object, value: Floats, width: float) -> None:
    """Raise an `InputError` unless an agent with this value could use `cost`."""
    if not isinstance(cost, Cost):
        raise InputError(f"cost = {cost!r:.80}: it should be a LeastSquares, a Median or another Cost.")
    if cost.dimensions not in (None, len(value)):
        raise InputError(f"the cost has {cost.dimensions} dimension(s), but the value has {len(value)}.")
    checked_prox(cost, value, mean_curvature([cost], width))
