"""Initial values in the user's own units: an agent's name, then one column for each dimension."""

from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...consensus.arrays import Floats
from ...consensus.settings import MAX_DIMENSIONS, ValueRange
from ..network import Network, listing
from .table import Row, Table, is_number, read_table


def read_values(path: Path, network: Network, dimensions: int | None, allowed: ValueRange | None) -> Floats:
    """A row for each agent, NaN for attackers left out. They must fit the `dimensions` and range that are given."""
    table = read_table(path)
    rows = table.untitled()
    width = len(rows[0].cells)
    if network.spelled(rows[0].name(0)) not in network.numbers and not is_number(rows[0].cell(1)):
        rows = rows[1:]
    if width < 2 or not rows:
        raise InputError(f"{path}: expected rows of an agent's name and its value, such as `r1,271.5`.")
    check_dimensions(path, width - 1, dimensions)
    values = np.full((len(network.names), width - 1), np.nan)
    lines: dict[str, int] = {}
    for row in rows:
        agent = network.number(name := network.spelled(row.name(0)), f"{path}, line {row.line}")
        if lines.setdefault(name, row.line) != row.line:
            raise table.error(row, f"{name!r} already has a value on line {lines[name]}. Keep one.")
        if len(row.cells) > width:
            raise table.error(row, f"{len(row.cells)} cells, where the first row has {width}. Use decimal points.")
        values[agent] = value = [table.number(row, column) for column in range(1, width)]
        check_range(table, row, value, allowed)
    if missing := [network.names[agent] for agent in np.flatnonzero(np.isnan(values[:, 0]) & ~network.malicious)]:
        raise InputError(f"{path}: no value for {listing(missing)}. Every honest agent needs a row.")
    return values


def check_dimensions(path: Path, columns: int, dimensions: int | None) -> None:
    if dimensions not in (None, columns):
        raise InputError(f"{path}: {columns} value columns, but values.dimensions = {dimensions}.")
    if columns > MAX_DIMENSIONS:
        raise InputError(f"{path}: {columns} value columns, but a value has at most {MAX_DIMENSIONS} dimensions.")


def check_range(table: Table, row: Row, value: list[float], allowed: ValueRange | None) -> None:
    low, high = allowed or (-np.inf, np.inf)
    if any(number < low or number > high for number in value):
        shown = ", ".join(f"{number:.15g}" for number in value)
        raise table.error(row, f"{shown} is outside [{low:g}, {high:g}]. Widen values.low and values.high.")
