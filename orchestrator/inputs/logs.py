"""What the readers of a series have in common, whatever its layout."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from ..network import listing
from .cells import find_heading, is_missing
from .frame import Frame
from .source import Source
from .times import Stamp, is_clock

TIME = (
    "time", "t", "step", "round", "timestamp", "datetime", "date", "day", "hour", "minute", "second", "when",
    "lastchanged", "lastupdated",
)  # fmt: skip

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


def is_no_reading(cell: str) -> bool:
    return is_missing(cell) or cell.casefold() in _NO_READING


def time_columns(frame: Frame, found: int) -> list[int]:
    """Those that the scenario names, or a date and its time of day, or else the one that was `found`."""
    if stated := frame.stated("time"):
        return stated
    date, clock = find_heading(frame.headings, ["date", "day"]), find_heading(frame.headings, ["time", "hour"])
    if date is None or clock is None or found not in (date, clock):
        return [found]
    return [date, clock] if any(map(is_clock, frame.cells(clock))) else [found]


def mention_strangers(source: Source, names: Collection[str]) -> None:
    """A logger's export has whatever it recorded. A misspelled agent is still found out, since it has no reading."""
    if names:
        source.presume(f"leaving out {listing([name[:40] for name in names])}, for which the network has no agent.")
