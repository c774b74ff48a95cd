"""Initial values in the user's own units: an agent's name, then one column for each dimension."""

from pathlib import Path

import numpy as np

from ...agents.errors import InputError
from ...agents.validation import validate
from ...consensus.arrays import Floats
from ..scenario.model import ValueSettings
from ..scenario.network import Network, listing
from .table import is_number, read_table


def read_initial_values(settings: ValueSettings, network: Network, notices: list[str]) -> tuple[Floats, ValueSettings]:
    """The values (NaN for attackers left out), and `settings` with the range and dimensions that they imply."""
    table = read_table(path := Path(settings.path or ""))
    rows = table.untitled()
    width = len(rows[0].cells)
    if network.spelled(rows[0].name(0)) not in network.numbers and not is_number(rows[0].cell(1)):
        rows = rows[1:]
    if width < 2 or not rows:
        raise InputError(f"{path}: expected rows of an agent's name and its value, such as `r1,271.5`.")
    stated = settings.model_dump(exclude_unset=True)
    if stated.setdefault("dimensions", width - 1) != width - 1:
        raise InputError(f"{path}: {width - 1} value columns, but values.dimensions = {settings.dimensions}.")
    settings = validate(ValueSettings, stated, path)
    has_range, (low, high) = "bound" in stated or settings.low is not None, settings.range
    values = np.full((len(network.names), width - 1), np.nan)
    lines: dict[str, int] = {}
    for row in rows:
        agent = network.number(name := network.spelled(row.name(0)), f"{path}, line {row.line}")
        if lines.setdefault(name, row.line) != row.line:
            raise table.error(row, f"{name!r} already has a value on line {lines[name]}. Keep one.")
        if len(row.cells) > width:
            raise table.error(row, f"{len(row.cells)} cells, where the first row has {width}. Use decimal points.")
        values[agent] = [table.number(row, column) for column in range(1, width)]
        if has_range and not low <= values[agent].min() <= values[agent].max() <= high:
            shown = ", ".join(row.cells[1:])
            raise table.error(row, f"{shown} is outside [{low:g}, {high:g}]. Widen values.low and values.high.")
    if missing := [network.names[agent] for agent in np.flatnonzero(np.isnan(values[:, 0]) & ~network.malicious)]:
        raise InputError(f"{path}: no value for {listing(missing)}. Every honest agent needs a row.")
    least, most = float(np.nanmin(values)), float(np.nanmax(values))
    if not low <= least <= most <= high:
        low, high = (least, most) if least < most else (least - abs(least) / 2, most + abs(most) / 2)
        notices.append(f"taking the range [{low:g}, {high:g}] from {path}; values.low and values.high change that.")
        settings = validate(ValueSettings, {**stated, "low": low, "high": high}, path)
    return values, settings
