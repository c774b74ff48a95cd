"""Rows of cells from text, a workbook or an array, and the header that says what the columns are."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from . import UNSTATED, Layout
from .arrays import ArrayRows, read_array
from .cells import counts_from, find_heading, is_missing, is_number, is_shuffled_count, is_text
from .delimited import DelimitedText, Row
from .file_kinds import TEXT, WORKBOOK
from .frame import Frame, Words, is_summary, listed, stated_column, with_units_joined
from .rows import HEAD_ROWS, TITLE_ROWS, Rows
from .source import MAX_FILE_BYTES, Source
from .workbooks import Sheet

MAX_ROWS = 20_000_000


def read_table(
    path: Path, layout: Layout = UNSTATED, notices: list[str] | None = None, limit: int = MAX_FILE_BYTES
) -> "Table":
    source = Source(path, layout, notices, limit)
    return Table(source, rows_of(source))


def rows_of(source: Source, *, ragged: bool = False) -> Iterable[Row]:
    if source.kind == WORKBOOK:
        return Sheet(source)
    if source.kind.is_array:
        return ArrayRows(source, read_array(source))
    if source.kind != TEXT:
        raise source.wrong_kind("a table")
    if source.filled_lines > MAX_ROWS + HEAD_ROWS:
        raise source.error(f"about {source.filled_lines:,} rows are above the limit of {MAX_ROWS:,} rows or links.")
    return DelimitedText(source, ragged=ragged)


class Table(Rows):
    """Rows, and the ways to find their header."""

    def upright(self) -> "Table":
        """A single row of numbers, as MATLAB writes a vector, as a column."""
        if len(self.head) > 1 or len(cells := self.head[0].cells) < 3 or any(map(is_text, cells)):
            return self
        self.source.note("its one row is read as a column")
        self.source.layout = replace(self.source.layout, header=False)
        return Table(self.source, [Row(self.head[0].line, [cell]) for cell in cells])

    def headed(self, roles: Mapping[str, Words], accept: Callable[[Frame], bool] = bool) -> Frame | None:
        """The table under the first row that has a heading for each role, if there is one to `accept`."""
        layout = self.source.layout
        stated = [column for role in roles for column in listed(layout.columns.get(role, False))]
        if any(type(column) is int for column in stated) or layout.header is False:
            return None
        width = len(self.head[0].cells)
        commented = [row for row in self.comments[-1:] if len(with_units_joined(row).cells) == width]
        for row in self.head[:TITLE_ROWS] + commented:
            if any(find_heading(row.cells, roles[role]) is None for role in roles.keys() - layout.columns.keys()):
                continue
            frame = Frame(self, row, roles)
            if None not in frame.find_all(roles) and (roles.keys() & layout.columns.keys() or accept(frame)):
                return frame
        return None

    def framed(self, is_data: Callable[[Row], bool | None] = lambda _: None) -> Frame:
        """The table under a header that is known by its look, if it has one. `is_data` overrules that unless None."""
        layout, rows = self.source.layout, self.untitled()
        names = [name for stated in layout.columns.values() for name in listed(stated) if isinstance(name, str)]
        if layout.header is False:
            return Frame(self, None)
        for row in self.head[:TITLE_ROWS] + self.comments[-1:] if names else []:
            if stated_column(Frame(self, row).headings, names[0]) is not None:
                return Frame(self, row)
        if self._is_above_row_labels(rows[0], rows[1:]):
            return Frame(self, rows[0])
        header = rows[0] if layout.header or names else None
        for at, row in enumerate(rows[:TITLE_ROWS]):
            verdict = is_data(row)
            if verdict or (verdict is None and not _looks_like_header(row, rows[at + 1 :])):
                break
            if header is not None and len(header.cells) >= len(row.cells):
                break
            header = row
        if header is None and len(rows[0].cells) > 2 and counts_from(0, rows[0].cells) and self.separator:
            advice = layout.advice("header = true", "delete it")
            self.source.note(f"line {rows[0].line} is data (if it is pandas' header, {advice})")
        return Frame(self, header)

    def _is_above_row_labels(self, row: Row, below: list[Row]) -> bool:
        is_named = counts_from(0, row.cells) or all(map(is_text, row.cells))
        is_numbered = is_shuffled_count([other.cell(0) for other in below])
        return is_named and is_numbered and self.lacks_corner(row, below)


def _looks_like_header(row: Row, below: list[Row]) -> bool:
    """Text above numbers, an empty corner, or pandas' 0, 1, ... above cells that are written otherwise."""
    below = [row for row in below if not is_summary(row)]
    shift = int({len(other.cells) for other in below} == {len(row.cells) + 1})
    columns = [[other.cell(shift + at) for other in below] for at in range(min(len(row.cells), 300))]
    filled = [[cell for cell in column if not is_missing(cell)] for column in columns]
    if not row.cells[0] and filled[0]:
        return True
    if counts_from(0, row.cells):
        return any(column and not any(cell.lstrip("-").isdecimal() for cell in column) for column in filled)
    above_numbers = [
        cell for cell, under in zip(row.cells, filled, strict=False) if 2 * sum(map(is_number, under)) > len(under)
    ]
    return (
        bool(above_numbers) and is_text(above_numbers[0]) and 2 * sum(map(is_text, above_numbers)) >= len(above_numbers)
    )
