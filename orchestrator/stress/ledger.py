"""`histories.jsonl`: a line for each finished history, so that a campaign goes on where it stopped."""

import hashlib
import json
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from ...common.errors import InputError
from ...common.files import try_lock
from ...common.version import VERSION
from ..scenario.sources import code_files, data_files, digest
from .checker import Problem
from .history import Histories, History

FORMAT_VERSION = 1
LEDGER_FILE = "histories.jsonl"

_START_AGAIN = "Choose another --out, or pass --overwrite to discard it."


class _Line(BaseModel, strict=True):
    seed: int
    rounds: int
    digest: str
    faults: dict[str, str]
    """A history that passed keeps only the kinds, since its seed gives the rest back."""
    problem: tuple[str, str] | None = None


class Ledger:
    """The first line says which campaign it is. One command at a time has the file."""

    def __init__(self, folder: Path, histories: Histories, *, overwrite: bool) -> None:
        self._path = folder / LEDGER_FILE
        self._identity = _identity(histories)
        self._overwrite = overwrite

    def __enter__(self) -> Self:
        self._file = self._path.open("a+b")
        if not try_lock(self._file.fileno()):
            self._file.close()
            raise InputError(f"another `trustmesh stress` is writing to {self._path.parent}.")
        if self._overwrite:
            self._file.truncate(0)
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def resume(self) -> Iterator[History]:
        """What is saved. Read it all before `add`. A last line that a crash cut short is dropped."""
        self._file.seek(0)
        heading, whole_bytes = json.dumps(self._identity), 0
        for number, line in enumerate(self._file, 1):
            if number == 1 and not heading.encode().startswith(line):
                self._match(line)
            if not line.endswith(b"\n"):
                break
            if number > 1 and line.strip():
                yield self._history(line, number)
            whole_bytes += len(line)
        self._file.truncate(whole_bytes)
        if not whole_bytes:
            self._write(heading)

    def add(self, history: History) -> None:
        problem = history.problem and (history.problem.check, history.problem.detail)
        faults = history.faults if problem else dict.fromkeys(history.faults, "")
        line = _Line(seed=history.seed, rounds=history.rounds, digest=history.digest, faults=faults, problem=problem)
        self._write(line.model_dump_json(exclude_none=True))

    def _write(self, line: str) -> None:
        self._file.write(f"{line}\n".encode())
        self._file.flush()

    def _match(self, line: bytes) -> None:
        try:
            saved = dict(json.loads(line))
        except (ValueError, TypeError, RecursionError):
            raise InputError(
                f"{self._path}: its first line does not say which campaign it is. {_START_AGAIN}"
            ) from None
        if differences := [key for key, value in self._identity.items() if saved.get(key) != value]:
            shown = " and ".join(differences)
            raise InputError(f"{self._path.parent} holds another campaign: it differs in {shown}. {_START_AGAIN}")

    def _history(self, text: bytes, number: int) -> History:
        try:
            line = _Line.model_validate_json(text)
        except ValueError:
            raise InputError(f"{self._path}, line {number}: not a history. Delete it to play its seed again.") from None
        return History(line.seed, line.faults, line.problem and Problem(*line.problem), [], line.rounds, line.digest)


def _identity(histories: Histories) -> dict[str, Any]:
    """All that a seed's history follows from. Files count by their content, so the campaign may move."""
    table = histories.experiment.portable.model_dump()
    keys = json.dumps(table, sort_keys=True)
    for file in data_files(table):
        keys = keys.replace(json.dumps(str(file)), digest(file).hex())
    return {
        "format_version": FORMAT_VERSION,
        "scenario": hashlib.sha256(keys.encode()).hexdigest(),
        "rules": sorted(digest(file).hex() for file in code_files(table)),
        "all_faults": histories.all_faults,
        "release": VERSION,
        "numpy": version("numpy"),
    }
