"""How detectors, updates and attack schedules are saved."""

from collections.abc import Mapping
from typing import Any

import numpy as np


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
