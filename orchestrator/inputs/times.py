"""Puts times in order. They may be numbers, dates or times of day, in one column or in several."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

from .cells import is_number
from .delimited import Row
from .table import Table

_WITHOUT_YEAR = "%b %d", "%d %b"
_DATES = (
    "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y",
    "%d-%m-%Y", "%m-%d-%Y", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d", "%b %Y", "%Y %m %d",
    *_WITHOUT_YEAR, "",
)  # fmt: skip
_CLOCK = re.compile(
    r"(?:(?<=\d)T|(?<![\d:]))(?P<hour>\d\d?)(?=:|\s?[ap]\.?m)"
    r"(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?P<part>[.,]\d+)?)?)?"
    r"(?:\s?(?P<half>[ap])\.?m\b\.?)?(?: ?(?P<utc>Z|UTC|GMT))?(?: ?(?P<offset>[-+]\d\d(?::?\d\d)?))?",
    re.IGNORECASE,
)
_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*", re.IGNORECASE)
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bat\b|[-,./]", re.IGNORECASE)
_LONGEST = 80
_NO_YEAR = 4  # A leap year that no log has.
_HALF_A_YEAR = 183
_DAY = 86_400
_FIRST_YEAR = 1000

Parser = Callable[[str], datetime]


class Stamp(NamedTuple):
    """Where a time is written."""

    row: Row
    columns: Sequence[int]

    @property
    def text(self) -> str:
        first, *others = map(self.row.cell, self.columns)
        if others and not is_number(first) and all(cell.isdecimal() and len(cell) <= 2 for cell in others):
            others = [":".join(cell.zfill(2) for cell in [*others, "0"][:3])]  # A date, its hour, and so on.
        return " ".join([first.removesuffix(" 00:00:00"), *others]) if others else first  # A workbook's date has that.


def is_time(cell: str) -> bool:
    return is_number(cell) or any(_read_while_possible(parse, [cell]) for parse in _parsers())


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    """Without a time of day, other than the midnight that a workbook gives it."""
    cell = cell.removesuffix(" 00:00:00")
    return any(map(str.isdecimal, cell)) and not is_number(cell) and not _CLOCK.search(cell) and is_time(cell)


def check_one_day(table: Table, stamps: Sequence[Stamp]) -> None:
    """Refuses one agent's times of day, in the file's order, if they seem to pass midnight."""
    if not all(is_clock(stamp.text) for stamp in stamps):
        return
    midnight = _day("", "")
    moments = (_moment(lambda _: midnight, stamp.text).replace(tzinfo=None) for stamp in stamps)
    seconds = [(moment - midnight).total_seconds() for moment in moments]
    moves = [later - earlier for earlier, later in pairwise(seconds)]
    jump = next((at for at, move in enumerate(moves, 1) if abs(move) > _DAY / 2), None)
    if jump is None or min(moves) >= 0:
        return
    # Rows may also be one day's in any order. Those neither go steadily around the clock nor gather at midnight.
    shortest = [math.remainder(move, _DAY) for move in moves]
    is_steady = abs(sum(shortest)) >= 0.9 * sum(map(abs, shortest))
    if is_steady or any(later - earlier > _DAY / 2 for earlier, later in pairwise(sorted(seconds))):
        problem = f"{stamps[jump].text!r} follows {stamps[jump - 1].text!r}, so the times may pass midnight"
        raise table.error(stamps[jump].row, f"{problem}. Add the dates, or if they are of one day, sort the rows.")


def rank_times(table: Table, rows: list[Row], column: int) -> list[int]:
    """For each row, how many different times in `column` come before its own."""
    ranks = place_times(table, {row.cell(column): Stamp(row, [column]) for row in reversed(rows)})
    return [ranks[row.cell(column)][0] for row in rows]


def place_times(table: Table, stamps: Mapping[str, Stamp], length: float | None = None) -> dict[str, tuple[int, int]]:
    """By its text, how many different times come before each, and how many steps.

    With a `length`, times are rounded to whole steps from the earliest. Otherwise each time is a step.
    """
    examples = sorted(stamps.items(), key=lambda example: example[1].row.line)
    row, columns = examples[0][1]
    if not all(is_number(row.cell(column)) for column in columns):
        return _place_dates(table, examples, length)
    parts = {text: tuple(table.number(stamp.row, column) for column in stamp.columns) for text, stamp in examples}
    if len(columns) == 1:
        return _places({text: number for text, (number,) in parts.items()}, length)
    if not length:
        return _places(parts, None)
    with suppress(TypeError, ValueError, OverflowError):
        if min(parts.values())[0] >= _FIRST_YEAR:
            return _places({text: datetime(*map(int, numbers)) for text, numbers in parts.items()}, length)  # pyright: ignore[reportArgumentType]
    problem = "under values.step_length, several numbers make a time only as year, month, day, hour and so on."
    raise table.error(row, problem)


def _place_dates(table: Table, examples: list[tuple[str, Stamp]], length: float | None) -> dict[str, tuple[int, int]]:
    """One way of writing dates must fit them all. Where two do, as for 01/02/2024, they must agree on the order."""
    texts = [text for text, _ in examples]
    readings = [_read_while_possible(parse, texts) for parse in _parsers()]
    if (most := max(map(len, readings))) < len(examples):
        text, (row, _) = examples[most]
        like = " like those above it" if most else ""
        raise table.error(row, f"{text[:40]!r} is not a time{like}. Write numbers, or dates such as 2024-01-31 14:00.")
    whole = [moments for moments in readings if len(moments) == most]
    for text, (row, _) in examples:
        if (whole[0][text].tzinfo is None) != (whole[0][texts[0]].tzinfo is None):
            raise table.error(row, "only some of the times have a time zone. Give one for all, or for none.")
    first, last = min(whole[0].values()), max(whole[0].values())
    if first.year == last.year == _NO_YEAR and (last - first).days > _HALF_A_YEAR:
        raise table.source.error("the dates have no year, and may run from one into the next. Add the years.")
    places, *others = (_places(moments, length) for moments in whole)
    for text, (row, _) in examples:
        if any(other[text] != places[text] for other in others):
            raise table.error(row, f"{text!r} could start with the day or the month. Write dates as 2024-01-31.")
    return places


def _parsers() -> Iterator[Parser]:
    yield datetime.fromisoformat
    for pattern in _DATES:
        yield partial(_moment, cache(partial(_day, pattern)))


def _moment(read_day: Parser, text: str) -> datetime:
    """The time of day may stand anywhere, as in `Mon Jan 1 10:00:00 2024`."""
    if not 0 < len(text) <= _LONGEST:
        raise ValueError(text)
    if not (clock := _CLOCK.search(text)):
        return read_day(text)
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] in "pP")
    zone = clock["offset"] or (clock["utc"] and "Z") or ""
    day = read_day(f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,"))
    if (hour, minute, second) == (24, 0, 0) and day.date() < day.max.date():
        day, hour = day + timedelta(days=1), 0
    return datetime.combine(day, time.fromisoformat(f"{hour:02}:{minute:02}:{second:02}{clock['part'] or ''}{zone}"))


def _day(pattern: str, text: str) -> datetime:
    if "%b" in pattern:
        text = " ".join(_FILLER.sub(" ", _MONTH.sub(r" \1 ", text)).split())
    if pattern in _WITHOUT_YEAR:
        pattern, text = f"{pattern} %Y", f"{text} {_NO_YEAR:04}"
    return datetime.strptime(text, pattern)


def _read_while_possible(parse: Parser, texts: list[str]) -> dict[str, datetime]:
    moments = {}
    with suppress(ValueError):
        for text in texts:
            moments[text] = parse(text)
    return moments


def _places(moments: Mapping[str, Any], length: float | None) -> dict[str, tuple[int, int]]:
    ordered, places, step, last = sorted(set(moments.values())), {}, -1, math.nan
    for rank, moment in enumerate(ordered):
        count = rank
        if length:
            since = moment - ordered[0]
            count = ((since if isinstance(since, float) else since.total_seconds()) + length / 2) // length
        step, last = step + (count != last), count
        places[moment] = rank, step
    return {text: places[moment] for text, moment in moments.items()}
