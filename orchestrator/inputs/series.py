"""Inputs that change. A reader for each layout finds the readings, and this puts them on one grid of steps."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...consensus.arrays import Floats
from ...consensus.settings import ValueRange
from ..network import Network, listing
from . import UNSTATED, Layout
from .influx_logs import read_influx_log
from .logs import Log, is_no_reading
from .long_logs import read_long_log
from .table import Table, read_table
from .times import Stamp, check_one_day, place_times
from .values import check_dimensions, check_range
from .wide_logs import read_wide_log

MAX_SERIES_NUMBERS = 50_000_000


def read_series(
    path: Path,
    network: Network,
    dimensions: int | None,
    allowed: ValueRange | None,
    notices: list[str],
    layout: Layout = UNSTATED,
    step_length: float | None = None,
) -> Floats:
    """(time steps, agents, dimensions), NaN for attackers left out. A missing reading holds the last one."""
    table = read_table(path, layout, notices)
    log = read_influx_log(table, network) or read_wide_log(table, network) or read_long_log(table, network)
    if len(log.dimensions) not in (1, dimensions) and "value" not in layout.columns:
        shown = listing(log.dimensions)
        notices.append(f"taking the values of {path} from {log.noun} {shown}; values.columns.value changes that.")
    check_dimensions(path, len(log.dimensions), dimensions)
    series = _on_steps(table, log, network, allowed, step_length and step_length * log.ticks)
    is_read = ~np.isnan(series)

    def lacking(steps: slice) -> list[str]:
        gaps = ~is_read[steps].any(axis=0).all(axis=-1)
        return [network.names[agent] for agent in np.flatnonzero(gaps & ~network.malicious)]

    if missing := lacking(slice(None)):
        each = f" in each of {listing(log.dimensions)}, the {log.noun}s of values.columns.value"
        problem = f"no reading for {listing(missing)}. Every honest agent needs one{each * (len(log.dimensions) > 1)}."
        raise table.source.error(problem)
    if late := lacking(slice(1)):
        notices.append(f"{path} starts without {listing(late)}, whose first reading counts from the start.")
    readings, agents = np.count_nonzero(is_read.any(axis=2)), np.count_nonzero(is_read.any(axis=(0, 2)))
    if len(series) >= 2 * agents and 2 * readings <= agents * len(series):
        advice = "raise values.step_length" + " (times that are numbers give it their unit)" * (log.ticks == 1)
        notices.append(
            f"most of the {len(series):,} times in {path} have readings of few agents, and each is a step. "
            f"If their clocks differ, {advice if step_length else 'set values.step_length'}."
        )
    log.announce(f"{readings:,} readings by {agents:,} agents at {len(series):,} times")
    return _held(_held(series)[::-1])[::-1]


def _on_steps(table: Table, log: Log, network: Network, allowed: ValueRange | None, length: float | None) -> Floats:
    """NaN where there is no reading. Of several in one step, the latest counts."""
    places = place_times(table, {stamp.text: stamp for stamp, _ in reversed(log.rows)}, length)
    stamps = defaultdict[int, list[Stamp]](list)
    for stamp, cells in log.rows:
        stamps[cells[0].agent].append(stamp)
    for own in stamps.values():
        check_one_day(table, own)
    shape = max(step for _, step in places.values()) + 1, len(network.names), len(log.dimensions)
    if shape[0] * shape[1] * shape[2] > MAX_SERIES_NUMBERS:
        raise InputError(
            f"{table.path}: {shape[0]:,} different times for {shape[1]:,} agents make more than "
            f"{MAX_SERIES_NUMBERS:,} numbers. Round the times with values.step_length, so that agents share them."
        )
    series, lines, latest = np.full(shape, np.nan), dict[tuple[int, int], int](), -1
    for stamp, cells in sorted(log.rows, key=lambda entry: places[entry[0].text]):
        row, (rank, step) = stamp.row, places[stamp.text]
        if rank != latest:
            lines, latest = {}, rank
        for column, agent, dimension in cells:
            if is_no_reading(row.cell(column)):
                continue
            check_range(table, row, [number := table.number(row, column)], allowed)
            line = lines.setdefault((agent, dimension), row.line)
            if line != row.line and number != series[step, agent, dimension]:
                raise table.error(
                    row,
                    f"{network.names[agent]!r} already has a reading for this time on line {line}. Keep one, "
                    "or if the time is in several columns, list them in values.columns.time.",
                )
            series[step, agent, dimension] = number
    return series


def _held(series: Floats) -> Floats:
    """Each gap filled with the reading before it."""
    steps = np.arange(len(series))[:, None, None]
    return np.take_along_axis(series, np.maximum.accumulate(steps * ~np.isnan(series), axis=0), axis=0)
