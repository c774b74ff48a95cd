"""A sweep's folder. Each row is written as it arrives, so an interrupted sweep goes on where it stopped."""

import csv
import hashlib
import inspect
import io
import json
import pkgutil
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...common.csv_writer import CsvWriter
from ...common.errors import InputError
from ...common.files import read_text, write_atomically
from ...common.validation import parse_value
from ..results.folder import claim_folder
from ..scenario import Scenario
from ..simulation.workers import Outcome, Workers
from .grid import Grid, as_cell
from .rows import COLUMNS, as_row

FORMAT_VERSION = 1

_MAX_BYTES = 2**30


class Sweep:
    """Opens the folder `out`. If it holds this same sweep, the rows that it has are kept."""

    def __init__(self, scenario: Scenario, grid: Grid, workers: Workers, out: Path | None, *, overwrite: bool) -> None:
        self._grid = grid
        self._workers = workers
        self._scenarios = [scenario.replace(point) for point in grid.points]
        self._header = ["point", *grid.values, *COLUMNS, "problem"]
        manifest = {
            "format_version": FORMAT_VERSION,
            "release": version("trustmesh"),
            "runs": workers.runs,
            "grid": [[key, list(map(as_cell, values))] for key, values in grid.values.items()],
            "scenario": _fingerprint(self._scenarios),
        }
        resuming = out is not None and not overwrite and (out / "sweep.json").is_file()
        self.folder = claim_folder(out, "sweep", overwrite=overwrite or resuming)
        self._path = self.folder / "sweep.csv"
        if resuming:
            _check_same(self.folder / "sweep.json", manifest)
        else:
            for stale in (self._path, self.folder / "sweep.png"):
                stale.unlink(missing_ok=True)
            write_atomically(self.folder / "sweep.json", f"{json.dumps(manifest)}\n".encode())
        self.rows: dict[int, dict[str, Any]] = self._saved_rows() if self._path.exists() else {}
        """The outcome of each finished point, by its number. One that cannot run has only a `problem`."""

    def run(self, advance: Callable[[], None]) -> None:
        """Simulate the points that have no row yet, then sort the file and draw it."""
        from .figures import plot_sweep

        missing = [point for point in range(len(self._scenarios)) if point not in self.rows]
        table = self._rewrite()

        def keep(index: int, outcome: Outcome) -> None:
            failed = isinstance(outcome, InputError)
            self.rows[missing[index]] = {"problem": " ".join(str(outcome).split())} if failed else as_row(outcome)
            table.add([self._cells(missing[index])])
            advance()

        try:
            self._workers.simulate([self._scenarios[point] for point in missing], keep)
        finally:
            table.close()
        self._rewrite().close()
        plot_sweep(self._grid, self.rows, self.folder / "sweep.png")

    def _cells(self, point: int) -> list[Any]:
        outcome = (self.rows[point].get(column) for column in (*COLUMNS, "problem"))
        return [point, *map(as_cell, self._grid.points[point].values()), *outcome]

    def _rewrite(self) -> CsvWriter:
        """Replace the file in one step by the known rows in order, and leave it open for more."""
        draft = self._path.with_suffix(".new")
        table = CsvWriter(draft, self._header)
        table.add(map(self._cells, sorted(self.rows)))
        draft.replace(self._path)
        return table

    def _saved_rows(self) -> dict[int, dict[str, Any]]:
        """Leaves out a last line that was cut short, and the points that could not run, to try them again."""
        whole_lines, _, _ = read_text(self._path, _MAX_BYTES).rpartition("\n")
        lines = csv.reader(io.StringIO(whole_lines))
        points = {str(point): point for point in range(len(self._scenarios))}
        rows = {}
        for cells in filter(any, lines):
            if cells == self._header:
                continue
            if len(cells) != len(self._header) or cells[0] not in points:
                raise InputError(
                    f"{self._path}, line {lines.line_num}: not a row of this sweep. "
                    "Delete the line, or pass --overwrite to start again."
                )
            *outcome, problem = cells[-len(COLUMNS) - 1 :]
            if not problem:
                values = [parse_value(cell) if cell else None for cell in outcome]
                rows[points[cells[0]]] = dict(zip(COLUMNS, values, strict=True))
        return rows


def _check_same(path: Path, manifest: dict[str, Any]) -> None:
    advice = "Choose another --out, or pass --overwrite to discard it."
    try:
        saved = dict(json.loads(read_text(path, _MAX_BYTES)))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: cannot tell which sweep this was ({error}). {advice}") from error
    if differences := [key for key, value in manifest.items() if saved.get(key) != value]:
        raise InputError(f"{path.parent} holds a different sweep: it differs in {' and '.join(differences)}. {advice}")


def _fingerprint(scenarios: list[Scenario]) -> str:
    """A hash of every key of every point, of the files that they read, and of the user's own rules."""
    digest, sources = hashlib.sha256(), set[Path]()
    for scenario in scenarios:
        table = scenario.model_dump()
        digest.update(json.dumps(table, sort_keys=True).encode())
        sources.update(_sources(table))
    for source in sorted(filter(Path.is_file, sources)):
        with source.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _sources(table: dict[str, Any]) -> Iterator[Path]:
    for key, value in table.items():
        if key == "groups":
            for group in value:
                yield from _sources(group)
        elif isinstance(value, dict) and key != "options":
            yield from _sources(value)
        elif key in ("path", "series", "trace", "calibration") and isinstance(value, str):
            yield Path(value)
        elif key in ("detector", "update", "schedule") and isinstance(value, str) and ":" in value:
            yield Path(inspect.getfile(pkgutil.resolve_name(value)))
