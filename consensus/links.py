"""A batch of directed links, grouped by the agent that listens on them.

Every rule is written against this one shape. A live agent is a batch with one observer; the simulator
stacks all observers of many runs. Sums add up in link order either way, so both get the same bits.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Links:
    """Link k belongs to observer `observer[k]`, a row number below `observers`. Rows are ascending."""

    observer: Indices
    observers: int

    @classmethod
    def of_one_agent(cls, neighbors: int) -> Self:
        return cls(np.zeros(neighbors, dtype=np.intp), 1)

    def __len__(self) -> int:
        return len(self.observer)

    def sum(self, per_link: Floats | Flags) -> Floats:
        """Add up each observer's links: (links,) gives (observers,), (links, d) gives (observers, d)."""
        if per_link.ndim == 1:
            return np.bincount(self.observer, per_link, self.observers).astype(np.float64, copy=False)
        if per_link.shape[1] == 1:
            return self.sum(per_link[:, 0])[:, None]
        total = np.empty((self.observers, per_link.shape[1]))
        for dimension in range(per_link.shape[1]):
            total[:, dimension] = np.bincount(self.observer, per_link[:, dimension], self.observers)
        return total

    def max(self, per_link: Floats) -> Floats:
        """The largest entry among each observer's links; -inf for an observer that has none."""
        largest = np.full(self.observers, -np.inf)
        np.maximum.at(largest, self.observer, per_link)
        return largest

    def spread(self, per_observer: Floats) -> Floats:
        """Give each link its observer's entry."""
        return per_observer.take(self.observer, axis=0)
