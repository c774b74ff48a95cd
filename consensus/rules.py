"""What detectors, updates and attack schedules share: how they are named, and how they are saved."""

import difflib
import pkgutil
from collections.abc import Mapping
from typing import Any, TypeVar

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


Rule = TypeVar("Rule")


def find_rule(name: str, bundled: Mapping[str, type[Rule]], base: type[Rule]) -> type[Rule]:
    """The bundled rule called `name`, or a user's own, named as `package.module:Class`."""
    if name in bundled:
        return bundled[name]
    if ":" not in name:
        guess = "".join(f"did you mean {near!r}? " for near in difflib.get_close_matches(name, bundled, 1))
        raise ValueError(f"{guess}Choose {', '.join(bundled)}, or your own as package.module:Class")
    try:
        rule = pkgutil.resolve_name(name)
    except Exception as error:  # Importing runs the user's module, which may raise anything.
        raise ValueError(f"cannot import it ({type(error).__name__}: {error})") from error
    if not (isinstance(rule, type) and issubclass(rule, base)):
        raise ValueError(f"it must be a subclass of trustmesh.consensus.{base.__name__}")
    if missing := getattr(rule, "__abstractmethods__", None):
        raise ValueError(f"it must define the method {', '.join(sorted(missing))}")
    return rule
