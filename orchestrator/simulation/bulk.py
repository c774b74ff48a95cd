"""Faster forms of the operations on links, for batches far larger than one agent's. They give the same bits."""

from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ...consensus import Links
from ...consensus.arrays import Flags, Floats, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Rows = TypeVar("Rows", Floats, Flags)


def gather(table: Rows, rows: Indices) -> Rows:
    """`table[rows]`, twice as fast for rows that are known to exist."""
    return table.take(rows, axis=0, mode="clip")


class BulkLinks(Links):
    """Sums as a sparse product, which also adds in link order. A live agent does without scipy."""

    @cached_property
    def everything(self) -> Flags:
        """A flag set on every link."""
        flags = np.ones(len(self), dtype=np.bool_)
        flags.flags.writeable = False
        return flags

    @cached_property
    def _incidence(self) -> "csr_array":
        return self.adder(np.arange(len(self)), len(self))

    def adder(self, rows: Indices, height: int) -> "csr_array":
        """The matrix whose product with a table of `height` rows is `self.sum(table[rows])`."""
        from scipy.sparse import csr_array

        starts = self.observer.searchsorted(np.arange(self.observers + 1)).astype(np.int32)
        return csr_array((np.ones(len(self)), rows.astype(np.int32), starts), shape=(self.observers, height))

    @cached_property
    def _last_count(self) -> tuple[Flags, Floats]:
        return np.zeros(len(self), dtype=np.bool_), np.zeros(self.observers)

    def sum(self, per_link: Floats | Flags) -> Floats:
        if per_link.dtype != np.bool_ or per_link.ndim > 1:
            return self._incidence @ per_link
        flags, counts = self._last_count  # Who is trusted and who is heard seldom change from round to round.
        if (flags != per_link).any():
            flags[:], counts[:] = per_link, self._incidence @ per_link
        return counts.copy()

    def spread(self, per_observer: Floats) -> Floats:
        return gather(per_observer, self.observer)
