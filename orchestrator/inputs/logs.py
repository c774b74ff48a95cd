"""What the readers of a series have in common, whatever its layout."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import takewhile
from typing import NamedTuple

from ..network import listing
from .cells import find_heading, is_missing, words_of
from .frame import Frame
from .source import Source
from .times import Stamp, is_clock, is_date

TIME = (
    "time", "t", "step", "round", "timestamp", "datetime", "date", "day", "hour", "minute", "second", "when",
    "lastchanged", "lastupdated",
)  # fmt: skip

_PARTS = ("year", "yr", "yyyy"), ("month", "mon", "mo"), ("day", "dd"), ("hour", "hr", "hh"), ("minute",), ("second",)
_DAY = 2
_EXAMPLES = 20
_PACKED_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d){1,2}")
_NO_READING = "unavailable", "unknown"


class Cell(NamedTuple):
    """Whose reading a column holds."""

    column: int
    agent: int
    dimension: int


class Log(NamedTuple):
    rows: list[tuple[Stamp, Sequence[Cell]]]
    """At least one."""
    dimensions: list[str]
    """How to call each to the user, after the `noun`."""
    announce: Callable[[str], None]
    """Says how the file was understood, beside this account of its content."""
    noun: str = "column"
    ticks: int = 1
    """How many of the times' unit make one of `values.step_length`."""


def is_no_reading(cell: str) -> bool:
    return is_missing(cell) or cell.casefold() in _NO_READING


def time_columns(frame: Frame, found: int) -> list[int]:
    """Those that the scenario names, or else the one that was `found`, with the others that make up its time."""
    if stated := frame.stated("time"):
        return stated
    if not frame.header:
        return [found]
    taken = frame.stated("value") + frame.stated("agent")
    parts = [find_heading(frame.headings, words, taken) for words in _PARTS]
    free = [at for at in range(frame.width) if at not in taken]
    nearest = sorted(free, key=lambda at: abs(at - found))
    named = find_heading(frame.headings, ["date"], taken)
    dates = [at for at in nearest if _holds(frame, at, is_date) or (at == named and _holds(frame, at, str.isdecimal))]
    whole = next((at for at in dates if abs(at - found) <= 1 or at == named or found in parts), None)
    if whole is not None and found not in parts[: _DAY + 1]:
        date = [whole]
    else:
        date = [at for at in parts[: _DAY + 1] if at is not None]
    clocks = (at for at in nearest if at not in date and _is_time_of_day(frame, at, date))
    if (clock := next(clocks, None)) is not None:
        time = [clock]
    else:
        time = [at for at in takewhile(lambda at: at is not None, parts[_DAY + 1 :]) if at is not None]
        time = [at for at in time if frame.has_numbers(at)]
    columns = date + time if found in date + time else [found]
    if not {*columns} & {*dates, *date}:
        _question_dates(frame, found, dates)
    return columns


def _question_dates(frame: Frame, time: int, dates: list[int]) -> None:
    """A time of day, which may be written as a number such as 950, starts anew with each date."""
    is_packed = _is_headed_time(frame, time) and _holds(frame, time, lambda cell: cell.isdecimal() and len(cell) <= 6)
    for date in dates if is_packed or _holds(frame, time, is_clock) else ():
        if len(set(frame.cells(date))) > 1:
            frame.source.doubt(
                f"the rows are put in order by {frame.title(time)}, without the dates in {frame.title(date)}. "
                "Set values.columns.time to that column, or to both with times such as 09:50."
            )


def _is_headed_time(frame: Frame, column: int) -> bool:
    return bool({"time", "hour"}.intersection(words_of(frame.headings[column])))


def _is_time_of_day(frame: Frame, column: int, date: list[int]) -> bool:
    """By its content, beside the date or under a heading that says so. A column of sunrises elsewhere is not."""
    is_headed = _is_headed_time(frame, column)
    if not is_headed and not any(abs(column - at) == 1 for at in date):
        return False
    return _holds(frame, column, is_clock) or (is_headed and all(map(_PACKED_CLOCK.fullmatch, frame.cells(column))))


def _holds(frame: Frame, column: int, is_such: Callable[[str], object]) -> bool:
    """Most of the first cells decide, so that a mistake in one is reported."""
    cells = [row.cell(column) for row in frame.head[:_EXAMPLES]]
    return 2 * sum(bool(is_such(cell)) for cell in cells) >= len(cells) > 0


def mention_strangers(source: Source, names: Collection[str]) -> None:
    """A logger's export has whatever it recorded. A misspelled agent is still found out, since it has no reading."""
    if names:
        source.presume(f"leaving out {listing([name[:40] for name in names])}, for which the network has no agent.")
