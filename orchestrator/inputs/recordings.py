"""Recordings of real links, which belong to no network: their scores, or their measured and true ranges."""

from array import array
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...consensus.arrays import Floats
from ..link_series import Link, LinkSeries, Ranges, Recording
from ..network import canonical, whole
from . import UNSTATED, Layout
from .cells import is_missing, is_number
from .delimited import Row
from .frame import Frame, Words
from .scores import LINK, SCORE, read_round, read_score
from .table import Table, read_table
from .times import is_clock, rank_times

MAX_RECORDING_BYTES = 64 * 2**20
MAX_RANGE = 1e12

_ENDS = {"observer": LINK["observer"], "neighbor": LINK["neighbor"]}
_ORDER = {"round": LINK["round"], "date": ("date", "day"), "time": ("time", "timestamp", "stamp", "datetime", "t")}
_RANGES = {"measured": ("measured", "measurement"), "true": ("true", "truth", "groundtruth", "actual", "claimed")}
ROLES = (*_ORDER, *_ENDS, *SCORE, *_RANGES)

Readings = dict[Link, Floats]
"""Each link's rows, with a column for each role that was asked for."""


def read_recording(paths: Sequence[Path], layout: Layout = UNSTATED) -> Recording:
    """The scores or the ranges in some files. A link that is in several goes on from one file to the next."""
    parts: dict[Link, list[Floats]] = {}
    kinds, size = [_RANGES] if layout.columns.keys() & _RANGES.keys() else [SCORE, _RANGES], 0
    for path in dict.fromkeys(paths):
        _check_size(paths, size + (path.stat().st_size if path.is_file() else 0))
        table = read_table(path, layout, limit=MAX_RECORDING_BYTES)
        _check_size(paths, size := size + table.source.size)
        frame, kind = _frame_of(table, kinds)
        kinds = [kind]
        for link, rows in _by_link(table, frame, kind).items():
            parts.setdefault(link, []).append(rows)
    readings = {link: np.concatenate(parts[link]) for link in sorted(parts)}
    return _as_ranges(readings) if kinds == [_RANGES] else _as_scores(readings)


def scores_by_link(table: Table) -> LinkSeries:
    return _as_scores(_by_link(table, *_frame_of(table, [SCORE])))


def read_ranges(path: Path, notices: list[str] | None = None) -> Ranges:
    table = read_table(path, notices=notices, limit=MAX_RECORDING_BYTES)
    if not (readings := _by_link(table, *_frame_of(table, [_RANGES]))):
        raise InputError(f"{path}: no row has both a measured and a true range.")
    return _as_ranges(readings)


def _as_scores(readings: Readings) -> LinkSeries:
    return LinkSeries({link: rows[:, 0] for link, rows in readings.items()})


def _as_ranges(readings: Readings) -> Ranges:
    errors = {link: rows[:, 0] - rows[:, 1] for link, rows in readings.items()}
    return Ranges(LinkSeries(errors), LinkSeries({link: rows[:, 1] for link, rows in readings.items()}))


def _frame_of(table: Table, kinds: Sequence[Mapping[str, Words]]) -> tuple[Frame, Mapping[str, Words]]:
    """The data, and the first of the `kinds` of readings that it has."""
    stated = table.source.layout.columns
    for kind in kinds:
        if frame := table.headed({**_ENDS, **kind}):
            return frame, kind
    if stated:
        frame = table.framed()
        return frame, next((kind for kind in kinds if None not in frame.find_all(kind)), kinds[0])
    wanted = " or ".join(" and ".join(kind) for kind in kinds)
    if len(kinds) > 1:
        raise table.source.error(f"expected the columns observer, neighbor, and {wanted}. Name others with --column.")
    raise table.source.error(f"expected the columns observer, neighbor, {wanted}. Scores and ranges do not mix.")


def _by_link(table: Table, frame: Frame, kind: Mapping[str, Words]) -> Readings:
    """In the order of their rounds or times, or else of the file. Rows with a missing reading are left out."""
    roles = {**_ENDS, **kind}
    observer, neighbor, *columns = found = frame.require(roles)
    frame.check_units(columns)
    order, read = _Order(table, frame, found), read_score if kind is SCORE else _read_range
    rows: dict[Link, list[int]] = {}
    numbers, spellings = array("d"), dict[str, str]()
    spell = cache(lambda name: spellings.setdefault(canonical(name), whole(name)))
    for row in frame:
        # Files that were joined end to end repeat the header.
        is_header = frame.headings and row.cell(columns[0]).casefold() == frame.headings[columns[0]].casefold()
        if is_header or any(is_missing(row.cell(column)) for column in columns):
            continue
        if kind is _RANGES and _has_failed(table, row, columns[0]):
            continue
        link = Link(spell(row.name(observer)), spell(row.name(neighbor)))
        if not all(link):
            raise table.error(row, "the observer or the neighbor has no name.")
        rows.setdefault(link, []).append(order.add(row, link))
        numbers.extend(read(table, row, column) for column in columns)
    readings, places = np.reshape(numbers, (-1, len(columns))), order.places()
    content = f"{len(readings):,} readings of {len(rows):,} links"
    frame.announce(content, **order.columns, **dict(zip(roles, found, strict=True)))
    return {link: readings[sorted(rows[link], key=places.__getitem__)] for link in sorted(rows)}


class _Order:
    """When each row was recorded. A link has one reading in a round, but a coarse clock may give several one time."""

    def __init__(self, table: Table, frame: Frame, taken: list[int]) -> None:
        self._table = table
        stated = _ORDER.keys() & table.source.layout.columns.keys()
        found = {role: frame.find(role, _ORDER[role], taken) for role in _ORDER if role in stated or not stated}
        self.columns = {role: column for role, column in found.items() if column is not None}
        frame.check_distinct([*taken, *self.columns.values()])
        if "round" in self.columns:
            self.columns = {"round": self.columns["round"]}
        elif "time" in self.columns and not any(map(is_clock, frame.cells(self.columns["time"]))):
            self.columns = {"time": self.columns["time"]}  # It is more than a time of day, and needs no date.
        self._rounds: dict[Link, set[int]] = {}
        self._numbers: list[float] = []
        self._dates: list[Row] = []

    def add(self, row: Row, link: Link) -> int:
        """Returns how many rows came before."""
        table, columns = self._table, list(self.columns.values())
        count = len(self._numbers) + len(self._dates)
        if "round" in self.columns:
            if (round := read_round(table, row, columns[0])) in (rounds := self._rounds.setdefault(link, set())):
                raise table.error(row, f"a second row for {link} in round {round}. Give each recording its own file.")
            rounds.add(round)
            self._numbers.append(round)
        elif not columns:
            self._numbers.append(count)
        elif self._numbers or (len(columns) == 1 and not self._dates and is_number(row.cell(columns[0]))):
            self._numbers.append(table.number(row, columns[0]))
        else:
            self._dates.append(Row(row.line, [" ".join(map(row.cell, columns))]))
        return count

    def places(self) -> Sequence[float]:
        return rank_times(self._table, self._dates, 0) if self._dates else self._numbers


def _has_failed(table: Table, row: Row, measured: int) -> bool:
    """Radios log 0, -1 or infinity where they have no range."""
    return row.cell(measured).casefold() in ("inf", "+inf", "-inf", "unavailable") or table.number(row, measured) <= 0


def _read_range(table: Table, row: Row, column: int) -> float:
    if abs(length := table.number(row, column)) > MAX_RANGE:
        raise table.error(row, f"the range {row.cell(column)} is beyond {MAX_RANGE:g}. Leave a failed reading empty.")
    return length


def _check_size(paths: Sequence[Path], size: int) -> None:
    if size > MAX_RECORDING_BYTES:
        files = paths[0] if len(paths) == 1 else f"these {len(paths)} files"
        raise InputError(f"{files}: a recording holds at most {MAX_RECORDING_BYTES // 2**20} MB. Use a part of it.")
