"""Recordings of real links, which belong to no network: their scores, or the errors of their ranging."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...consensus.arrays import Floats
from ..link_series import Link, LinkSeries
from .scores import LINK_COLUMNS, SCORE_COLUMN, read_round, read_score
from .table import Row, Table, read_table

MAX_RECORDING_BYTES = 64 * 2**20

_RANGE_COLUMNS = ("measured",), ("true",)

Reading = Callable[[Table, Row, list[int]], float]


def read_recording(paths: Sequence[Path]) -> LinkSeries:
    """The scores in some traces. A link that is in several goes on from one file to the next."""
    _check_size(paths)
    parts: dict[Link, list[Floats]] = {}
    for path in dict.fromkeys(paths):
        table = read_table(path)
        if (found := scores_by_link(table)) is None:
            advice = " It holds ranges: score them first, as with `range_score`." * _holds_ranges(table)
            raise InputError(f"{path}: a trace needs the columns round, observer, neighbor and score.{advice}")
        for link, scores in found.items():
            parts.setdefault(link, []).append(scores)
    return LinkSeries({link: np.concatenate(parts[link]) for link in sorted(parts)})


def scores_by_link(table: Table) -> dict[Link, Floats] | None:
    """None for a table that is no trace."""
    return _by_link(table, [SCORE_COLUMN], lambda table, row, columns: read_score(table, row, columns[0]))


def read_range_errors(path: Path) -> LinkSeries:
    """Each link's measured ranges less the true ones."""

    def error(table: Table, row: Row, columns: list[int]) -> float:
        return table.number(row, columns[0]) - table.number(row, columns[1])

    _check_size([path])
    found = _by_link(read_table(path), _RANGE_COLUMNS, error)
    if found is None:
        raise InputError(f"{path}: recorded ranges need the columns round, observer, neighbor, measured and true.")
    if not found:
        raise InputError(f"{path}: no row has both a measured and a true range.")
    return LinkSeries(found)


def _by_link(table: Table, wanted: Sequence[Collection[str]], reading: Reading) -> dict[Link, Floats] | None:
    """Each link's readings in the order of their rounds, less those that are empty or NaN."""
    if (header := table.find_header(*LINK_COLUMNS, *wanted)) is None:
        return None
    (round_column, observer, neighbor, *columns), rows = header
    readings: dict[Link, dict[int, float]] = {}
    for row in rows:
        is_header = row.cell(round_column).casefold() == "round"  # Files that were joined end to end repeat it.
        if is_header or any(row.cell(column).casefold() in ("", "nan") for column in columns):
            continue
        link, round = Link(row.name(observer), row.name(neighbor)), read_round(table, row, round_column)
        if not all(link):
            raise table.error(row, "the observer or the neighbor has no name.")
        if round in (by_round := readings.setdefault(link, {})):
            raise table.error(row, f"a second row for {link} in round {round}. Give each recording its own file.")
        by_round[round] = reading(table, row, columns)
    return {link: np.array([value for _, value in sorted(readings[link].items())]) for link in sorted(readings)}


def _holds_ranges(table: Table) -> bool:
    return table.find_header(*_RANGE_COLUMNS) is not None


def _check_size(paths: Sequence[Path]) -> None:
    if sum(path.stat().st_size for path in paths if path.is_file()) > MAX_RECORDING_BYTES:
        files = paths[0] if len(paths) == 1 else f"these {len(paths)} files"
        raise InputError(f"{files}: a recording holds at most {MAX_RECORDING_BYTES // 2**20} MB. Use a part of it.")
