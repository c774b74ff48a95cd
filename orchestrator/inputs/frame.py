"""The data of a table, and what its header says of the columns."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import takewhile
from statistics import mode

from ..network import listing
from .cells import counts_from, counts_up, find_heading, is_missing, is_number, is_quantity, is_text, unit_of
from .delimited import Row
from .rows import TITLE_ROWS, Rows

_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")
_INDEXES = ("index", "idx", "level_0")
_COUNTERS = ("row", "#", "no", "no.", "nr", "nr.")
_SUMMARY = re.compile(r"((grand |sub)?totals?( [^\d]+)?|sum|mean|average|avg|median|count):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(min|max)(imum)?:?|s(t?d|tdev|td\.? dev)\.?:?", re.IGNORECASE)  # Only below a summary.
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description", "unit", "units")

Words = Collection[str]


class Frame:
    """A table's data, below its header if it has one."""

    def __init__(self, table: Rows, header: Row | None, roles: Mapping[str, Words] | None = None) -> None:
        self.table, self.header, self.source = table, header, table.source
        self.roles = roles
        """What the header was found by, if by its words."""
        self._start = header.line + 1 if header else table.untitled()[0].line
        self.head = [row for row in table.head if row.line >= self._start]
        del self.head[_summary_start(self.head) :]
        if header and header in table.head[1:2] and table.head[0].cells[0] == "TOA5" and len(self.head) > 2:
            self._start = self.head[2].line  # Campbell's loggers write the units, and then how each was sampled.
            del self.head[:2]
        elif header and len(self.head) > 1 and _holds_units(*self.head[:2]):
            self._start = self.head.pop(0).line + 1
        self._is_shifted_in_doubt = False
        self.headings = self._aligned(header) if header else []
        self.width = (
            len(self.headings) if header else max(len(self.head[0].cells), mode(len(row.cells) for row in self.head))
        )

    def __iter__(self) -> Iterator[Row]:
        return self.rows()

    def rows(self, is_name: Callable[[str], bool] = lambda _: False) -> Iterator[Row]:
        """Leaves out repeats of the header, and totals at the end unless their label `is_name`."""
        if self._is_shifted_in_doubt:
            self.source.doubt("taking column 1 for R's row numbers, as a heading is missing. If it is data, add one.")
        start, width, repeat, totals = self._start, self.width, self._repeatable_header(), list[Row]()
        for row in self.table:
            if row.line < start or row.cells == repeat:
                continue
            may_be_total = is_summary(row) or (totals and _STATISTIC.fullmatch(_label(row)))
            if may_be_total and len(totals) < TITLE_ROWS and not is_name(_label(row)) and row not in self.head[:2]:
                totals.append(row)
                continue
            if totals:
                yield from totals
                totals.clear()
            if len(row.cells) > width:
                self._check_extra_cells(row)
            yield row
        for row in totals:
            self.source.doubt(f"skipping {_label(row)!r} as a summary. If it is data, move it up.", row.line)

    def _repeatable_header(self) -> list[str] | None:
        """Files that were joined end to end repeat it. None if its words come up as data too."""
        if not self.header or not any(map(is_text, cells := self.header.cells)):
            return None
        words = set(filter(is_text, cells[:2]))
        return None if any(words.intersection(row.cells[:2]) for row in self.head if row.cells != cells) else cells

    def _check_extra_cells(self, row: Row) -> None:
        """Words after the last number are a note. Anything else may be a cell that the separator split."""
        if not is_number(row.cells[self.width - 1]) or any(map(is_number, row.cells[self.width :])):
            raise self.table.error(
                row,
                f"{len(row.cells)} cells, but the {'header' if self.header else 'first row'} has {self.width}. "
                "Use decimal points, and quote a cell with the separator.",
            )

    def cells(self, column: int) -> list[str]:
        """A column of the head."""
        return [row.cell(column) for row in self.head]

    @cached_property
    def index(self) -> list[int]:
        """The columns in front that hold the row labels of pandas or R."""
        return list(takewhile(self._holds_row_labels, range(len(self.headings) - 1)))

    def _holds_row_labels(self, column: int) -> bool:
        heading, cells = self.headings[column], self.cells(column)
        if heading.casefold() in _INDEXES:  # Sorting or filtering a table leaves any whole numbers in its index.
            return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
        if heading.casefold() in _COUNTERS or (heading == "X" and "x" in self.headings):  # R reads "" back as X.
            return counts_up(cells)
        return bool(_UNNAMED.fullmatch(heading))

    def others(self, *taken: int | None) -> list[int]:
        return [column for column in range(self.width) if column not in taken and column not in self.index]

    def numeric(self, columns: Iterable[int]) -> list[int]:
        """Those that are meant to hold numbers, even if some cannot be read, and so are no column of notes."""
        unsure = {column for column in columns if not self.is_remark(column)}
        found = {column for column in unsure if self.has_numbers(column)}
        for row in self if found != unsure else ():
            found.update(column for column in unsure - found if is_number(row.cell(column)))
            if found == unsure:
                break
        return sorted(found)

    def values(self, columns: list[int]) -> list[int]:
        """The `numeric` ones, less notes among which a number strays."""
        numeric = self.numeric(columns)
        wordy = [at for at in numeric if 2 * sum(map(is_text, self.cells(at))) > len(self.head)]
        notes = [at for at in wordy if not self.has_numbers(at)]
        if len(notes) == len(numeric):
            return numeric or columns
        for column in notes:
            advice = self.source.layout.advice("columns", "delete it")
            self.source.doubt(f"{self.title(column)} is mostly text, and is left out. To settle that, {advice}.")
        return [column for column in numeric if column not in notes]

    def is_remark(self, column: int) -> bool:
        return bool(self.headings) and self.headings[column].casefold() in _REMARKS

    def has_numbers(self, column: int) -> bool:
        """Whether most of the head's filled cells are numbers."""
        filled = [cell for cell in self.cells(column) if not is_missing(cell)]
        return 2 * sum(map(is_quantity, filled)) > len(filled)

    def stated(self, role: str) -> list[int]:
        """The columns that the scenario gives this role."""
        columns = []
        for name in listed(self.source.layout.columns.get(role, False)):
            column = name - 1 if isinstance(name, int) else stated_column(self.headings, name)
            if column is None or column >= self.width:
                has = listing(self.headings, 20) if self.headings else f"{self.width}, without headings"
                raise self.source.error(f"there is no column {name!r} for the {role}. The columns are {has}.")
            columns.append(column)
        return columns

    def find(self, role: str, words: Words, taken: Collection[int | None] = ()) -> int | None:
        if role in self.source.layout.columns:
            return next(iter(self.stated(role)), None)
        return find_heading(self.headings, words, [*self.index, *taken])

    def find_all(self, roles: Mapping[str, Words]) -> list[int | None]:
        columns: list[int | None] = []
        for role, words in roles.items():
            stated = next(iter(listed(self.source.layout.columns.get(role, False))), None)
            named = isinstance(stated, str)
            columns.append(stated_column(self.headings, stated) if named else self.find(role, words, columns))
        return columns

    def require(self, roles: Mapping[str, Words]) -> list[int]:
        columns: list[int] = []
        for role, words in roles.items():
            if (column := self.find(role, words, columns)) is None:
                advice = self.source.layout.advice(f"columns.{role}", f"head one `{role}`")
                raise self.source.error(f"cannot tell which column holds the {role}: {advice}.")
            columns.append(column)
        self.check_distinct(columns)
        return columns

    def check_distinct(self, columns: Sequence[int | None]) -> None:
        for column, count in Counter(columns).items():
            if count > 1 and column is not None:
                raise self.source.error(f"{self.title(column)} is named for two roles. Give each its own column.")

    def check_units(self, columns: Sequence[int]) -> None:
        """For columns that are measured against each other."""
        if self.headings and len({unit_of(self.headings[column]) for column in columns} - {None}) > 1:
            raise self.source.error(f"{self._titles(columns)} differ in their units. Convert them to one.")

    def title(self, column: int) -> str:
        heading = self.headings[column] if self.headings else ""
        return repr(heading[:40]) if is_text(heading) else f"column {column + 1}"

    def announce(self, content: str, **roles: int | Sequence[int] | None) -> None:
        """Say how the file was understood: its `content`, what each column is, and what was left out."""
        used = {role: [at] if isinstance(at, int) else at for role, at in roles.items() if at is not None}
        facts = [", ".join(f"{role} = {self._titles(columns)}" for role, columns in used.items())]
        if unused := [at for at in range(self.width) if not any(at in columns for columns in used.values())]:
            facts.append(f"ignoring {self._titles(unused)}")
        if self.header and self.header.line:
            facts.append(
                f"header on line {self.header.line}" + ", with units below" * (self._start > self.header.line + 1)
            )
        if above := sum(row.line < (self.header.line if self.header else self._start) for row in self.table.head):
            facts.append(f"skipping {above} line{'s' * (above > 1)} at the top")
        self.source.announce("; ".join([content, *facts]))

    def _titles(self, columns: Sequence[int]) -> str:
        more = f" and {len(columns) - 6} more" if len(columns) > 6 else ""
        return " and ".join(map(self.title, columns[:6])) + more

    def _aligned(self, header: Row) -> list[str]:
        """One heading for each column, even where spaces split `x (m)` or R gave its row names none."""
        widths = [len(row.cells) for row in self.head]
        if self.table.separator == " " and len(header.cells) > max(widths, default=0):
            header = with_units_joined(header)
        if self.table.lacks_corner(header, self.head):
            return ["", *header.cells]
        is_one_short = bool(widths) and mode(widths) == max(widths) == len(header.cells) + 1
        if is_one_short and self.table.separator in ("\t", " ") and counts_from(1, self.cells(0)):
            self._is_shifted_in_doubt = True
            return ["", *header.cells]
        return header.cells


def with_units_joined(row: Row) -> Row:
    return Row(row.line, re.sub(r"\0(?=[(\[])", " ", "\0".join(row.cells)).split("\0"))


def listed(stated: str | int | list[str | int]) -> list[str | int]:
    return [] if stated is False else stated if isinstance(stated, list) else [stated]


def stated_column(headings: list[str], name: str) -> int | None:
    return headings.index(name) if name in headings else find_heading(headings, [name.casefold()])


def _label(row: Row) -> str:
    return row.cells[0] or next(filter(None, row.cells), "")


def is_summary(row: Row) -> bool:
    return bool(_SUMMARY.fullmatch(_label(row))) and sum(map(is_text, row.cells)) == 1


def _summary_start(rows: list[Row]) -> int:
    """Where the rows such as `Total` begin that end a table."""
    start = len(rows)
    for at in reversed(range(2, len(rows))):
        if is_summary(rows[at]):
            start = at
        elif not _STATISTIC.fullmatch(_label(rows[at])):
            break
    return start


def _holds_units(row: Row, below: Row) -> bool:
    """A second row of the header, such as `,m,m` or `[s],[K]`."""
    above_numbers = [cell for cell, under in zip(row.cells, below.cells, strict=False) if is_number(under)]
    is_unnamed = re.fullmatch(r"-?|[(\[][^\d,]*[)\]]", row.cells[0]) is not None
    return is_unnamed and any(map(is_text, above_numbers)) and not any(map(is_number, row.cells))
