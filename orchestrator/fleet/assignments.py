"""`KEY=VALUE` as an operator types it, and as a dotted key of `agent.toml` with its value."""

import copy
from collections.abc import Collection, Iterable, Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit

from ...agents.calibration_file import with_calibration_read
from ...common.errors import InputError
from ...common.files import at_home
from ...common.validation import parse_value
from ...consensus import Protocol
from ..deploy.template import Keys
from .budgets import AUTO

_IN_PROTOCOL = ("budget", "calibration", "detector")


def parse_settings(assignments: Iterable[str], quantities: Collection[str]) -> dict[str, Any]:
    """A budget is a number, `AUTO` or None. A calibration comes as its content, and with its detector."""
    settings: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (side.strip() for side in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"{assignment!r:.80}: expected KEY=VALUE, as in high=80.")
        key, value = _dotted(key, quantities), _number_or_value(text)
        if key == "protocol.calibration":
            settings |= {"protocol.detector": "none"} if value == "none" else calibration_settings(Path(text))
        elif key == "protocol.budget" and quantities and value in (AUTO, "none"):
            each = {f"quantities.{name}.budget": AUTO if value == AUTO else None for name in quantities}
            settings |= each | ({key: None} if value == "none" else {})
        else:
            settings[key] = None if key.endswith(".budget") and value == "none" else value
    return settings


def calibration_settings(file: Path) -> dict[str, Any]:
    protocol = with_calibration_read(Protocol(detector="fitted", calibration=str(at_home(file))))
    content = protocol.model_dump(exclude_none=True)["calibration"]
    return {"protocol.detector": "fitted", "protocol.calibration": content}


def with_settings(keys: Keys, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a table, where None has removed its key."""
    table = copy.deepcopy(dict(keys))
    _change(table, settings)
    return table


def with_settings_written(text: str, settings: Mapping[str, Any]) -> str:
    """The same for the text of a file, whose comments and layout stay."""
    _change(document := tomlkit.parse(text), settings)
    return tomlkit.dumps(document)


def _change(root: MutableMapping[str, Any], settings: Mapping[str, Any]) -> None:
    for key, value in settings.items():
        *parents, last = key.split(".")
        table = root
        for parent in parents:
            table.setdefault(parent, {})
            if not isinstance(table := table[parent], MutableMapping):
                raise InputError(f"cannot set {key}: {parent} is no table.")
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value


def _dotted(key: str, quantities: Collection[str]) -> str:
    if key in _IN_PROTOCOL:
        return f"protocol.{key}"
    if quantities and key in ("low", "high"):
        raise InputError(f"{key}: each quantity has its own. Name one, as in {min(quantities)}.{key}.")
    name, dot, rest = key.removeprefix("quantities.").partition(".")
    if not dot or key.startswith("protocol."):
        return key
    if name not in quantities:
        known = f"Its quantities are {', '.join(quantities)}." if quantities else "It has no named ones."
        raise InputError(f"{key:.80}: the fleet has no quantity {name!r:.50}. {known}")
    return f"quantities.{name}.{rest}"


def _number_or_value(text: str) -> Any:
    """Also a number that TOML lacks, such as .5."""
    if isinstance(value := parse_value(text), str):
        with suppress(ValueError):
            return float(text)
    return value
