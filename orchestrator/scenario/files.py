"""Scenarios on disk: a user's file, a bundled one, or the copy kept with a result."""

import difflib
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomli_w

from ...common.errors import InputError
from ...common.files import at_home, read_toml
from ...common.validation import with_key
from .model import Scenario, scenario_from

BUNDLED = Path(__file__).parent / "bundled"

_PATH_KEYS = (
    "network.path",
    "values.path",
    "values.series",
    "objective.path",
    "trust.trace",
    "trust.range.path",
    "trust.honest.path",
    "trust.attack.path",
    "protocol.honest.path",
    "protocol.calibration",
)


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_scenario(source: str | Path = "paper", changes: dict[str, Any] | None = None) -> Scenario:
    """Read a TOML file, a result folder or a bundled scenario, and apply `changes`, which maps dotted keys to values.

        scenario = load_scenario("paper", {"attack.schedule": "fading"})

    Paths in a file are relative to that file. A rule named as `module:Class` is also looked for beside the file and in
    the working directory. A bad key, value or file raises an `InputError`.
    """
    path = _locate(source)
    for folder in (Path.cwd(), path.resolve().parent):
        if folder != BUNDLED.resolve() and str(folder) not in sys.path:
            sys.path.append(str(folder))
    table = _map_paths(read_toml(path), lambda key, file: str((path.parent / at_home(file)).resolve()))
    changes = {key: _at_home(key, value) for key, value in (changes or {}).items()}
    return scenario_from(table, changes, f"{source} (with changes)" if changes else source)


def save_scenario(scenario: Scenario, folder: Path) -> Path:
    """Write `folder/scenario.toml` with every default filled in, and copy the files it reads beside it."""

    def keep(key: str, file: str) -> str:
        copy = folder / "inputs" / (key.removesuffix(".path") + "".join(Path(file).suffixes[-2:]))
        copy.parent.mkdir(exist_ok=True)
        if copy.resolve() != at_home(file).resolve():
            shutil.copyfile(at_home(file), copy)
        return copy.relative_to(folder).as_posix()

    path = folder / "scenario.toml"
    path.write_text(tomli_w.dumps(_map_paths(scenario.model_dump(exclude_none=True), keep)), encoding="utf-8")
    return path


def _at_home(key: str, value: Any) -> Any:
    """A shell leaves the `~` of `--set network.path=~/net.csv` alone."""
    if isinstance(value, dict):
        return {inner: _at_home(f"{key}.{inner}", entry) for inner, entry in value.items()}
    return str(at_home(value)) if key in _PATH_KEYS and isinstance(value, str) and value.startswith("~") else value


def _locate(source: str | Path) -> Path:
    source = at_home(source) if str(source).startswith("~") else source
    if not Path(source).is_file() and source in bundled_names():
        return BUNDLED / f"{source}.toml"
    if Path(source).is_dir():
        return Path(source) / "scenario.toml"
    if not Path(source).exists():
        guess = "".join(f" Did you mean {near}?" for near in difflib.get_close_matches(str(source), bundled_names(), 1))
        raise InputError(f"{source}: no such file, and not a bundled scenario ({', '.join(bundled_names())}).{guess}")
    return Path(source)


def _map_paths(table: dict[str, Any], convert: Callable[[str, str], str]) -> dict[str, Any]:
    for key in _PATH_KEYS:
        node: Any = table
        for step in key.split("."):
            node = node.get(step) if isinstance(node, dict) else None
        if isinstance(node, str):
            table = with_key(table, key, convert(key, node))
    return table
