"""What one agent wants of the common value. Under `admm` the honest agents minimize the sum of their costs."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError
from .arrays import Floats

_MAX_MAGNITUDE = 1e50  # Its square, times a value, is still finite.


class Cost(ABC):
    """A convex function F of one agent's value, for `admm`. Unlike the other rules, it is not written for batches.

    A scenario names it as `objective.kind`, and makes one for each agent that has rows.
    """

    dimensions: int | None = None
    """How many coordinates its value has. With None, a scenario's `values.dimensions` decides."""
    kinked: ClassVar[bool] = False
    """Set this if F is made of flat pieces, as a median's is. It then gets more damping."""

    @classmethod
    def from_rows(cls, rows: Floats, **options: Any) -> Self:
        """The cost of an agent that has these rows in a scenario. `options` is `objective.options`.

        By default this passes both to the constructor. Define it if your constructor takes something else.
        """
        return cls(rows, **options)  # pyright: ignore[reportCallIssue]

    @abstractmethod
    def prox(self, point: Floats, weight: float) -> Floats:
        """The x that minimizes F(x) + weight / 2 |x - point|², as an array like `point`. The weight is above 0.

        It is called once a round, on a robot's event loop. The fleet's result is only as exact as this is.
        """

    def curvature(self, width: float) -> float:
        """F's typical second derivative over a range this wide; 1 by default.

        It sets the default [rho](reference/optimization.md#rho), and so only the speed.
        """
        return 1.0


class ArrayCost(Cost):
    """One whose `prox` is array code, so that the simulator can solve for many agents at once."""

    arrays: tuple[Floats, ...]

    def prox(self, point: Floats, weight: float) -> Floats:
        return self.solve(np.asarray(point, dtype=np.float64), np.array([weight]), *self.arrays)

    @staticmethod
    @abstractmethod
    def solve(points: Floats, weights: Floats, *arrays: Floats) -> Floats:
        """`points` is (..., d) and `weights` (..., 1). No bit of a result may depend on the leading axes."""


class LeastSquares(ArrayCost):
    """F(x) = |features @ x - targets|² / 2 + ridge |x|² / 2, with a row of `features` for each measurement.

    Without any, as in `LeastSquares(np.empty((0, 2)), [])`, an agent passes on what others know and adds nothing.
    """

    def __init__(self, features: ArrayLike, targets: ArrayLike, ridge: float = 0) -> None:
        self.features = np.atleast_2d(_numbers("features", features))
        self.targets = np.atleast_1d(_numbers("targets", targets))
        if self.features.ndim != 2 or self.targets.shape != self.features.shape[:1] or not self.features.shape[1]:
            raise InputError(
                f"features has the shape {self.features.shape} and targets {self.targets.shape}. "
                "They should be (rows, dimensions) and (rows,)."
            )
        if not 0 <= ridge <= _MAX_MAGNITUDE:
            raise InputError(f"ridge = {ridge!r}: it should be a number of at least 0.")
        self.ridge = float(ridge)
        self.dimensions = self.features.shape[1]
        left, gains, axes = np.linalg.svd(self.features, full_matrices=False)
        self.arrays = axes, gains, (left * self.targets[:, None]).sum(axis=0), np.array([self.ridge])

    @classmethod
    def from_rows(cls, rows: Floats, **options: Any) -> Self:
        """Each row holds the features and then the target."""
        if rows.shape[1] < 2:
            raise InputError("least squares needs rows of at least one feature and then the target.")
        return cls(rows[:, :-1], rows[:, -1], **options)

    @staticmethod
    def solve(points: Floats, weights: Floats, *arrays: Floats) -> Floats:
        """Along each singular axis of the features, the problem has one unknown."""
        axes, gains, targets, ridge = arrays
        stiffness = weights + ridge
        points = points * (weights / stiffness)
        misses = targets - gains * (axes * points[..., None, :]).sum(axis=-1)
        return points + (axes * (gains * misses / (gains**2 + stiffness))[..., None]).sum(axis=-2)

    def curvature(self, width: float) -> float:
        return float(np.square(self.features).sum()) / self.features.shape[1] + self.ridge


class Median(ArrayCost):
    """F(x) = the sum of |x - point| over `points` and coordinates. A flat list holds points of one dimension."""

    kinked = True

    def __init__(self, points: ArrayLike) -> None:
        numbers = _numbers("points", points)
        self.points = numbers if numbers.ndim > 1 else numbers.reshape(-1, 1)
        if self.points.ndim != 2 or not self.points.shape[1]:
            raise InputError(f"points has the shape {self.points.shape}. It should be (rows, dimensions).")
        self.dimensions = self.points.shape[1]
        self.arrays = (np.sort(np.vstack([self.points, np.full(self.points.shape[1], math.inf)]), axis=0),)

    @staticmethod
    def solve(points: Floats, weights: Floats, *arrays: Floats) -> Floats:
        """With j of k kinks below x, the slope is 2j - k. The solution is where that balances the pull, or a kink."""
        (kinks,) = arrays
        count = kinks.shape[-2] - 1
        balances = points[..., None, :] + (count - 2 * np.arange(count + 1))[:, None] / weights[..., None]
        return np.minimum(kinks, balances).max(axis=-2)

    def curvature(self, width: float) -> float:
        """The slope rises by 2 at each point, and the points are taken to fill half of the range."""
        return 4 * len(self.points) / width


def _numbers(name: str, given: ArrayLike) -> Floats:
    """A copy, since a robot's program may go on to reuse its buffer."""
    try:
        numbers = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} should be numbers, in rows of equal length.") from None
    if not (np.abs(numbers) <= _MAX_MAGNITUDE).all():
        raise InputError(f"{name} holds NaN, or a number beyond ±{_MAX_MAGNITUDE:g}.")
    return numbers
