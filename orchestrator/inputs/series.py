"""Inputs that change: rows of a time, an agent's name, and one column for each dimension."""

from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...consensus.arrays import Floats
from ...consensus.settings import ValueRange
from ..network import Network, listing
from .table import Row, Table, is_number, read_table
from .times import rank_times
from .values import check_dimensions, check_range

MAX_SERIES_NUMBERS = 50_000_000

_TIME = ("time", "t", "step", "round", "timestamp", "datetime", "date", "day", "hour", "minute", "second")
_AGENT = ("agent", "name", "id", "node", "robot", "station", "sensor")
_NO_READING = ("", "na", "n/a", "#n/a", "nan", "null")


def read_series(
    path: Path, network: Network, dimensions: int | None, allowed: ValueRange | None, notices: list[str]
) -> Floats:
    """(time steps, agents, dimensions), NaN for attackers left out. A missing reading holds the last one."""
    table = read_table(path)
    time, name, others, rows = _layout(table, network)
    # A column of remarks or units is no dimension.
    columns = [column for column in others if any(is_number(row.cell(column)) for row in rows)] or others
    if len(others) > 1 and len(columns) != dimensions:
        notices.append(f"taking the values of {path} from column {listing([str(column + 1) for column in columns])}.")
    check_dimensions(path, len(columns), dimensions)
    steps = rank_times(table, rows, time)
    shape = max(steps) + 1, len(network.names), len(columns)
    if shape[0] * shape[1] * shape[2] > MAX_SERIES_NUMBERS:
        raise InputError(
            f"{path}: {shape[0]:,} different times for {shape[1]:,} agents make more than {MAX_SERIES_NUMBERS:,} "
            "numbers. Round the times, so that agents share them."
        )
    series, lines = np.full(shape, np.nan), dict[tuple[int, int], int]()
    for step, row in zip(steps, rows, strict=True):
        agent = network.number(network.spelled(row.name(name)), f"{path}, line {row.line}")
        if (line := lines.setdefault((step, agent), row.line)) != row.line:
            raise table.error(row, f"{row.name(name)!r} already has a reading for this time on line {line}. Keep one.")
        series[step, agent] = reading = [_reading(table, row, column) for column in columns]
        check_range(table, row, reading, allowed)

    def lacking(readings: Floats) -> list[str]:
        gaps = np.any(np.all(np.isnan(readings), axis=0), axis=-1)
        return [network.names[agent] for agent in np.flatnonzero(gaps & ~network.malicious)]

    if missing := lacking(series):
        raise InputError(f"{path}: no reading for {listing(missing)}. Every honest agent needs one.")
    if late := lacking(series[:1]):
        notices.append(f"{path} starts without {listing(late)}, whose first reading counts from the start.")
    return _held(_held(series)[::-1])[::-1]


def _layout(table: Table, network: Network) -> tuple[int, int, list[int], list[Row]]:
    """The columns of the time, the agent and the rest, and the rows of readings."""
    if header := table.find_header(_TIME, _AGENT):
        (time, name), rows = header
        first = table.rows[-len(rows) - 1]
    else:
        time, name, rows = 0, 1, table.untitled()
        first = rows[0]
        if network.spelled(first.name(name)) not in network.numbers and not is_number(first.cell(2)):
            rows = rows[1:]
        for row in (row for row in rows if len(row.cells) > len(first.cells)):
            raise table.error(row, "more cells than the first row has. Use decimal points, and a header.")
    # A column without a heading is the row number that pandas and R put in front.
    columns = [at for at, cell in enumerate(first.cells) if at not in (time, name) and (cell or not header)]
    if not columns or not rows:
        raise InputError(f"{table.path}: expected the header `time,agent,value`, and rows such as `0,r1,271.5`.")
    return time, name, columns, rows


def _reading(table: Table, row: Row, column: int) -> float:
    return np.nan if row.cell(column).casefold() in _NO_READING else table.number(row, column)


def _held(series: Floats) -> Floats:
    """Each gap filled with the reading before it."""
    steps = np.arange(len(series))[:, None, None]
    return np.take_along_axis(series, np.maximum.accumulate(steps * ~np.isnan(series), axis=0), axis=0)
