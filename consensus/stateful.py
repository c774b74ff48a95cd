"""How detectors, updates and attack schedules are saved."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .arrays import Indices


class Stateful:
    """An object whose public arrays and numbers are its whole state.

    That convention lets a user's own rule survive a restart without a line of saving code. Constants
    and caches take a leading underscore.
    """

    def state(self) -> dict[str, Any]:
        """The state as plain lists and numbers."""
        saved = {}
        for name, value in vars(self).items():
            if name[0] == "_":
                continue
            if isinstance(value, np.ndarray | np.generic):
                saved[name] = value.tolist()
            elif isinstance(value, int | float):
                saved[name] = value
            elif isinstance(value, Stateful):
                saved[name] = value.state()
        return saved

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take back what `state` returned."""
        for name, value in saved.items():
            current = getattr(self, name, None)
            if isinstance(current, Stateful):
                current.restore(value)
            elif isinstance(current, np.ndarray):
                restored = np.array(value, dtype=current.dtype)
                setattr(self, name, restored if restored.size or current.size else current)
            else:
                setattr(self, name, np.array(value) if isinstance(value, list) else value)

    def copy_links(self, source: Self, sources: Indices, larger: Self) -> None:
        """Take the state of `source`, whose link `sources[k]` is our link k. Where that is -1, ours stays as it is.

        `larger` is a new object with one link more than ours, which shows the axes that run over links.
        """
        known = np.flatnonzero(sources >= 0)
        for name, theirs in vars(source).items():
            ours = getattr(self, name, None)
            if name[0] == "_":
                continue
            if isinstance(ours, Stateful):
                ours.copy_links(theirs, sources, getattr(larger, name))
            elif isinstance(ours, np.ndarray) and ours.shape != (shape := getattr(larger, name).shape):
                axis = int(np.flatnonzero(np.not_equal(ours.shape, shape))[0])
                rows = ours.astype(theirs.dtype)
                np.moveaxis(rows, axis, 0)[known] = np.moveaxis(theirs, axis, 0)[sources[known]]
                setattr(self, name, rows)
            elif isinstance(theirs, np.ndarray | np.generic | int | float):
                setattr(self, name, theirs)
