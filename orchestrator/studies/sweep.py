"""A sweep's folder. Each row is written as it arrives, so an interrupted sweep goes on where it stopped."""

import csv
import io
from collections.abc import Callable
from math import isclose
from pathlib import Path
from typing import Any

from ...common.csv_writer import CsvWriter, write_table
from ...common.errors import InputError
from ...common.files import read_text
from ...common.validation import parse_value
from ..results.folder import claim_folder
from ..scenario import Scenario
from ..simulation.workers import Outcome, Workers
from .effects import idle_keys
from .grid import Grid, as_cell
from .manifest import MAX_BYTES, START_AGAIN, Doubts, Manifest
from .rows import COLUMNS, as_row

_EARLIER = "sweep-earlier.csv"


class Sweep:
    """Opens the folder `out`. If it holds this same sweep, the rows that it has are kept."""

    def __init__(self, scenario: Scenario, grid: Grid, workers: Workers, out: Path | None, *, overwrite: bool) -> None:
        self._grid = grid
        self._workers = workers
        self._manifest = Manifest(scenario, grid, workers.runs)
        self._scenarios = self._manifest.scenarios
        self._header = ["point", *grid.values, *COLUMNS, "problem"]
        resuming = out is not None and not overwrite and (out / "sweep.json").is_file()
        self.folder = claim_folder(out, "sweep", overwrite=overwrite or resuming)
        self._path, self._manifest_path = self.folder / "sweep.csv", self.folder / "sweep.json"
        self._doubts = Doubts(set(), set())
        if resuming:
            self._doubts = self._manifest.match(self._manifest_path)
        else:
            for stale in (self._path, self.folder / "sweep.png"):
                stale.unlink(missing_ok=True)
            self._manifest.save(self._manifest_path)
        self.rows: dict[int, dict[str, Any]] = self._saved_rows() if self._path.exists() else {}
        """The outcome of each finished point, by its number. One that cannot run has only a `problem`."""
        self.doubtful = sorted(self._doubts.results & self.rows.keys())
        """The finished points that may not come out as saved, for all that the manifest tells."""
        self._corrected = False

    def verify(self, advance: Callable[[], None]) -> None:
        """Simulate the doubtful points again, and refuse the folder if one shows it to be another experiment's."""

        def compare(index: int, outcome: Outcome) -> None:
            point = self.doubtful[index]
            if isinstance(outcome, InputError) or not _alike(as_row(outcome), self.rows[point]):
                if isinstance(outcome, InputError) or point in self._doubts.identities:
                    why = f"point {point} does not come out as saved"
                    raise InputError(f"{self.folder} holds a different sweep: {why}. {START_AGAIN}")
                self.rows[point], self._corrected = as_row(outcome), True
            advance()

        if self.doubtful:
            self._workers.simulate([self._scenarios[point] for point in self.doubtful], compare)
            self.doubtful = []

    def run(self, advance: Callable[[], None]) -> None:
        """Simulate the points that have no row yet, then sort the file and draw it."""
        from .figures import plot_sweep

        self.verify(lambda: None)
        if self._corrected:
            with self._path.with_name(_EARLIER).open("ab") as earlier:
                earlier.write(self._path.read_bytes())
        self._rewrite()
        self._manifest.save(self._manifest_path)
        missing = [point for point in range(len(self._scenarios)) if point not in self.rows]
        table = CsvWriter(self._path, None)

        def keep(index: int, outcome: Outcome) -> None:
            self._manifest.check_files(missing[index])
            failed = isinstance(outcome, InputError)
            self.rows[missing[index]] = {"problem": " ".join(str(outcome).split())} if failed else as_row(outcome)
            table.add([self._cells(missing[index])])
            advance()

        try:
            self._workers.simulate([self._scenarios[point] for point in missing], keep)
        finally:
            table.close()
        self._rewrite()
        plot_sweep(self._grid, self.rows, self.folder / "sweep.png")

    def warnings(self) -> list[str]:
        """Of a finished sweep."""
        corrected = f"this release corrects some of the saved points. The earlier rows are kept in {_EARLIER}."
        return [corrected] * self._corrected + list(idle_keys(self._grid, self.rows, self._scenarios[0]))

    def _cells(self, point: int) -> list[Any]:
        outcome = (self.rows[point].get(column) for column in (*COLUMNS, "problem"))
        return [point, *map(as_cell, self._grid.points[point].values()), *outcome]

    def _rewrite(self) -> None:
        """Replace the file in one step by the known rows in order. Windows renames only a file that is closed."""
        draft = self._path.with_suffix(".new")
        write_table(draft, self._header, map(self._cells, sorted(self.rows)))
        draft.replace(self._path)

    def _saved_rows(self) -> dict[int, dict[str, Any]]:
        """Leaves out a last line that was cut short, and the points that could not run, to try them again."""
        whole_lines, _, _ = read_text(self._path, MAX_BYTES).rpartition("\n")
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


def _alike(row: dict[str, Any], saved: dict[str, Any]) -> bool:
    """Up to the rounding in which machines differ."""
    return all(
        isclose(value, saved[column], rel_tol=1e-9, abs_tol=1e-12)
        if isinstance(value, float) and isinstance(saved[column], float)
        else value == saved[column]
        for column, value in row.items()
    )
