"""The rows of an Excel workbook."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from typing import IO, Any
from zipfile import ZipFile

from ...common.errors import InputError
from .delimited import Row
from .frame import is_summary, listed, stated_column
from .rows import TITLE_ROWS
from .source import BLOCK, Source

MAX_WORKBOOK_BYTES = 128 * 2**20

_EXCELS_ROWS = 2**20
_MAX_HELD_BYTES = 4 * 2**20
_PARSED_PARTS = re.compile(r"xl/(styles|workbook|worksheets/[^/]*)\.xml|\[Content_Types]\.xml")
_FORMULA = re.compile(rb"<(\w+:)?f[ />]")
_UNCALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
_COMMENTS = "# ", "% "


class Sheet:
    """Formulas count as the values that were saved with them. A row's line is its number in the sheet."""

    def __init__(self, source: Source) -> None:
        source.check_bytes(source.size, MAX_WORKBOOK_BYTES)
        self._source = source
        self._has_formulas = self._is_uncalculated = False
        with source.binary() as stream, ZipFile(stream) as archive:
            for name in filter(_PARSED_PARTS.fullmatch, archive.namelist()):
                with archive.open(name) as part:
                    self._check_part(name, part)

    def _check_part(self, name: str, part: IO[bytes]) -> None:
        """openpyxl holds a row, or all the styles, at once, in about a hundred times their size."""
        held, seam = 0, b""
        for block in iter(partial(part.read, BLOCK // 8), b""):
            self._has_formulas |= _FORMULA.search(seam + block) is not None
            self._is_uncalculated |= name == "xl/workbook.xml" and _UNCALCULATED.search(seam + block) is not None
            seam = block[-32:]
            held = 0 if "worksheets" in name and re.search(rb"<(\w+:)?row\b", block) else held + len(block)
            if held > _MAX_HELD_BYTES:
                raise self._source.error(
                    f"a row or the styles take more than {_MAX_HELD_BYTES // 2**20} MB. Export the table as CSV."
                )

    def __iter__(self) -> Iterator[Row]:
        with self._book(saved_values=True) as book:
            sheet = self._choose({sheet.title: sheet for sheet in book.worksheets})
            if self._has_formulas:
                self._check_formulas(sheet)
                self._has_formulas = False
            yield from self._rows(sheet)

    @contextmanager
    def _book(self, *, saved_values: bool) -> Iterator[Any]:
        from openpyxl import load_workbook

        with self._source.binary() as stream:
            try:
                with warnings.catch_warnings(action="ignore"):  # They concern styles and the like.
                    book = load_workbook(stream, read_only=True, data_only=saved_values, keep_links=False)
                with closing(book):
                    yield book
            except InputError:
                raise
            except Exception as error:  # openpyxl has no error of its own for a damaged file.
                raise self._source.damaged(error) from error

    def _choose(self, sheets: dict[str, Any]) -> Any:
        source = self._source
        filled = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible" and any(self._rows(sheet))]
        name = source.choose("sheet", list(sheets), (filled or list(sheets))[:1])
        if len(filled) > 1 and source.layout.sheet is None:
            advice = source.layout.advice("sheet", "move it to the front")
            source.presume(f"reading {name!r}, the first of {len(filled)} sheets. For another, {advice}.")
        source.note(f"sheet {name!r}")
        return sheets[name]

    def _check_formulas(self, sheet: Any) -> None:
        """A program that writes formulas saves no value with them, or a 0 that it asks to have calculated anew."""
        with self._book(saved_values=False) as book:
            written, unread = book[sheet.title], self._unread_columns(sheet)
            for each in (sheet, written):
                each.reset_dimensions()
            for cells, formulas in islice(zip(sheet.iter_rows(), written.iter_rows(), strict=True), _EXCELS_ROWS):
                for cell, formula in zip(cells, formulas, strict=True):
                    is_blank = cell.value is None and cell.data_type != "str"
                    is_unsaved = formula.data_type == "f" and (is_blank or (self._is_uncalculated and cell.value == 0))
                    if is_unsaved and is_blank and formula.column - 1 in unread:
                        continue
                    if is_unsaved and not _is_skipped(_texts(cell.value for cell in cells)):
                        raise self._source.error(
                            f"cell {formula.coordinate} of the sheet {sheet.title!r} has a formula with no saved "
                            "value. Open the workbook in a spreadsheet program and save it, or write the value."
                        )

    def _unread_columns(self, sheet: Any) -> set[int]:
        """Those to the right of all that the scenario names, if it names the values, and all by their headings."""
        columns = self._source.layout.columns
        names = [name for stated in columns.values() for name in listed(stated)]
        if columns.get("value") or (columns.get("features") and columns.get("target")):
            for row in islice(self._rows(sheet), TITLE_ROWS):
                found = [stated_column(row.cells, name) if isinstance(name, str) else None for name in names]
                if None not in found:
                    return set(range(max(at or 0 for at in found) + 1, len(row.cells)))
        return set()

    def _rows(self, sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # Or every row is padded to the size that the file declares.
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if line > _EXCELS_ROWS:
                raise self._source.error(f"a sheet has at most {_EXCELS_ROWS:,} rows.")
            if (cells := _texts(values)) and not cells[0].startswith(_COMMENTS):
                yield Row(line, cells)


def _texts(values: Iterable[object]) -> list[str]:
    cells = ["" if value is None else str(value).strip() for value in values]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_skipped(cells: list[str]) -> bool:
    """A comment, or a row such as `Total`."""
    return bool(cells) and (cells[0].startswith(_COMMENTS) or is_summary(Row(0, cells)))
