"""A batch of directed links, grouped by the agent that listens on them.

Every rule is written against this one shape. A live agent is a batch with one observer; the simulator
stacks all observers of many runs. Sums add up in link order either way, so both get the same bits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from .arrays import Flags, Floats, Indices

_add_up = cast(Callable[..., Floats], np.bincount)


@dataclass(frozen=True)
class Links:
    """A batch of directed links, grouped by their observer, which is the agent that listens on a link.

    A live agent calls a rule with its own links, and the simulator with the links of all agents in many runs. So never
    reduce over a whole array, as `scores.mean()` does. Use `sum` and `max`, which keep the observers apart.
    """

    observer: Indices
    """Each link's observer, as a row number below `observers`. The numbers ascend."""
    observers: int
    """The number of observers."""

    @classmethod
    def of_one_agent(cls, neighbors: int) -> Self:
        """The batch of a single agent with this many neighbors."""
        return cls(np.zeros(neighbors, dtype=np.intp), 1)

    def __len__(self) -> int:
        """The number of links."""
        return len(self.observer)

    def sum(self, per_link: Floats | Flags) -> Floats:
        """Add up each observer's links: (links,) gives (observers,), (links, d) gives (observers, d)."""
        observer, observers = self.observer, self.observers
        if not len(observer):  # `bincount` would give integers.
            return np.zeros((observers, *per_link.shape[1:]))
        if per_link.ndim == 1:
            return _add_up(observer, per_link, observers)
        if per_link.shape[1] == 1:
            return _add_up(observer, per_link.ravel(), observers)[:, None]
        total = np.empty((observers, per_link.shape[1]))
        for dimension in range(per_link.shape[1]):
            total[:, dimension] = _add_up(observer, per_link[:, dimension], observers)
        return total

    def max(self, per_link: Floats) -> Floats:
        """The largest entry among each observer's links, shaped as for `sum`; -inf for an observer that has none."""
        if self.observers == 1:
            return np.maximum.reduce(per_link, 0, np.float64, keepdims=True, initial=-np.inf)
        if per_link.ndim > 1:
            return np.stack([self.max(column) for column in per_link.T], axis=1)
        largest = np.full(self.observers, -np.inf)
        np.maximum.at(largest, self.observer, per_link)
        return largest

    def spread(self, per_observer: Floats) -> Floats:
        """Give each link its observer's entry."""
        return per_observer.take(self.observer, 0)
