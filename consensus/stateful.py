"""How detectors, updates and attack schedules are saved."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from .arrays import Indices


class Stateful:
    """An object that can be saved and restored.

    A built-in rule with any state spells out its format, as in `class Fixed(Detector, saves="shortfall")`, so that no
    new or renamed attribute changes that unnoticed. Any other class saves its public arrays and numbers, so a user's
    own rule survives a restart without a line of saving code; its constants and caches take a leading underscore.
    """

    _saved_format: ClassVar[list[str] | None] = None

    def __init_subclass__(cls, *, saves: str | None = None, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        cls._saved_format = None if saves is None else saves.split()

    def state(self) -> dict[str, Any]:
        """The state as plain lists and numbers."""
        saved = {}
        for name in self._saved_attributes():
            value = getattr(self, name)
            if isinstance(value, _ARRAYS):
                saved[name] = value.tolist()
            else:
                saved[name] = value.state() if isinstance(value, Stateful) else value
        return saved

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take back what `state` returned. A built-in class ignores keys that it no longer has."""
        for name, value in saved.items():
            if self._saved_format is not None and name not in self._saved_format:
                continue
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
        for name in source._saved_attributes():
            ours, theirs = getattr(self, name, None), getattr(source, name)
            if isinstance(ours, Stateful):
                ours.copy_links(theirs, sources, getattr(larger, name))
            elif isinstance(ours, np.ndarray) and ours.shape != (shape := getattr(larger, name).shape):
                axis = int(np.flatnonzero(np.not_equal(ours.shape, shape))[0])
                rows = ours.astype(theirs.dtype)
                np.moveaxis(rows, axis, 0)[known] = np.moveaxis(theirs, axis, 0)[sources[known]]
                setattr(self, name, rows)
            elif not isinstance(theirs, Stateful):
                setattr(self, name, theirs)

    def _saved_attributes(self) -> list[str]:
        if self._saved_format is not None:
            return self._saved_format
        return [name for name, value in vars(self).items() if name[0] != "_" and isinstance(value, _SAVABLE)]


_ARRAYS = np.ndarray, np.generic
_SAVABLE = *_ARRAYS, int, float, Stateful
