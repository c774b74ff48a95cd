"""`sweep.json`, which tells whether a folder holds the same experiment as the one asked for.

Equal keys are not enough. A key that was left out can mean something else than its default: a group inherits it,
or it follows from a file. So the manifest keeps the scenario as written, and where that was edited, both versions
are worked out in full and compared. Version 1 kept only the hash of keys and of some files.
"""

import hashlib
import inspect
import json
import pkgutil
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ...common.errors import InputError
from ...common.files import read_text, write_atomically
from ...common.version import VERSION
from ...consensus import Attack
from ..scenario import Scenario, prepare
from ..scenario.model import scenario_from, written_keys
from ..scenario.sources import FILE_KEYS, code_files, data_files, digest
from .grid import Grid, as_cell

FORMAT_VERSION = 2
MAX_BYTES = 2**30
START_AGAIN = "Choose another --out, or pass --overwrite to discard it."


class Doubts(NamedTuple):
    results: set[int]
    """The points whose results may differ now, as when this release has corrected them."""
    identities: set[int]
    """Those of them that may even be another experiment's."""


class Manifest:
    def __init__(self, base: Scenario, grid: Grid, runs: int) -> None:
        self.scenarios = [base.replace(point) for point in grid.points]
        self._grid = grid
        keys, files, named = hashlib.sha256(), set[Path](), set[Path]()
        for scenario in self.scenarios:
            table = scenario.model_dump()
            keys.update(json.dumps(table, sort_keys=True).encode())
            files |= data_files(table) | code_files(table)
            named.update(filter(Path.is_file, _files_of_version_1(table)))
        self._digests = {file: digest(file) for file in files | named}
        for file in sorted(named):
            keys.update(self._digests[file])
        self._versions = {"release": VERSION, "numpy": version("numpy")}
        self._essentials = {
            "runs": runs,
            "grid": [[key, list(map(as_cell, values))] for key, values in grid.values.items()],
            "scenario": keys.hexdigest(),
        }
        self._files = {str(file): content.hex() for file, content in sorted(self._digests.items())}
        self._written = written_keys(base)

    def save(self, path: Path) -> None:
        details = {**self._versions, "written": self._written, "files": self._files}
        manifest = {"format_version": FORMAT_VERSION, **self._essentials, **details}
        write_atomically(path, f"{json.dumps(manifest)}\n".encode())

    def match(self, path: Path) -> Doubts:
        """Refuse the manifest at `path` if it is another sweep's."""
        try:
            saved = dict(json.loads(read_text(path, MAX_BYTES)))
            if (found := saved.get("format_version")) not in (1, FORMAT_VERSION):
                raise ValueError(f"format_version is {found}, and this release reads up to {FORMAT_VERSION}")
            differences = [key for key, value in self._essentials.items() if saved.get(key) != value]
            if found > 1 and differences in ([], ["scenario"]):
                differences += self._changed_files(dict(saved["files"]))
                differences = differences or self._changed_meanings(dict(saved["written"]), path)
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"{path}: cannot tell which sweep this was ({error}). {START_AGAIN}") from error
        if differences:
            shown = " and ".join(differences[:4])
            raise InputError(f"{path.parent} holds a different sweep: it differs in {shown}. {START_AGAIN}")
        points = set(range(len(self.scenarios)))
        if saved.get("numpy", self._versions["numpy"]) != self._versions["numpy"]:  # It may draw another graph.
            return Doubts(points, points)
        untold = {point for point in points if found == 1 and not _told_by_version_1(self.scenarios[point])}
        return Doubts(untold if saved.get("release", VERSION) == VERSION else points, untold)

    def check_files(self, point: int) -> None:
        """Each point reads its files when its turn comes, and so might read what the earlier ones did not."""
        for file in data_files(self.scenarios[point].model_dump()) & self._digests.keys():
            if digest(file) != self._digests[file]:
                raise InputError(f"{file} changed during the sweep. Restore it to resume, or pass --overwrite.")

    def _changed_files(self, saved: dict[str, str]) -> list[str]:
        """Files are compared by content, since the user's modules may have moved."""
        ours = self._files
        changed = [name for name, content in ours.items() if saved.get(name, content) != content]
        unmatched = [
            name
            for one, other in ((ours, saved), (saved, ours))
            for name, content in one.items()
            if content not in other.values()
        ]
        return [f"the file {name}" for name in dict.fromkeys(changed or unmatched)]

    def _changed_meanings(self, written: dict[str, Any], source: Path) -> list[str]:
        if written == self._written:
            return []
        for point, scenario in zip(self._grid.points, self.scenarios, strict=True):
            before, now = _in_full(scenario_from(written, point, source)), _in_full(scenario)
            if before != now:
                return list(_differing_keys(before, now)) if before and now else ["which points can run"]
        return []


def _in_full(scenario: Scenario) -> dict[str, Any] | None:
    try:
        return prepare(scenario).portable.model_dump()
    except InputError:
        return None


def _differing_keys(one: Any, other: Any, key: str = "") -> Iterator[str]:
    if isinstance(one, list) and isinstance(other, list):
        one, other = dict(enumerate(one)), dict(enumerate(other))
    if isinstance(one, dict) and isinstance(other, dict):
        for name in one | other:
            yield from _differing_keys(one.get(name), other.get(name), f"{key}.{name}".lstrip("."))
    elif one != other:
        yield key


def _files_of_version_1(table: dict[str, Any]) -> Iterator[Path]:
    """The files that go into the hash. This must not change, or stored sweeps would no longer match."""
    for key, value in table.items():
        if key == "groups":
            for group in value:
                yield from _files_of_version_1(group)
        elif isinstance(value, dict) and key != "options":
            yield from _files_of_version_1(value)
        elif key in FILE_KEYS and isinstance(value, str):
            yield Path(value)
        elif key in ("detector", "update", "schedule") and isinstance(value, str) and ":" in value:
            yield Path(inspect.getfile(pkgutil.resolve_name(value)))


def _told_by_version_1(scenario: Scenario) -> bool:
    """Whether no other experiment has the same hash."""
    table, attack = scenario.model_dump(), scenario.attack
    inherits = attack.groups and attack.model_dump(exclude={"groups"}) != Attack().model_dump()
    unhashed = data_files(table) - set(_files_of_version_1(table))
    return not (inherits or scenario.is_changing or unhashed or code_files(table))
