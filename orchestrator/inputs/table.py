"""Delimited text as people and spreadsheets save it, as rows that remember their line."""

import csv
import io
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ...common.csv_writer import from_text_cell
from ...common.errors import InputError
from ...common.files import read_text

MAX_FILE_BYTES = 256 * 2**20

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_COMMENT = re.compile(r"[#%]+(\s|$)|%%")  # A name such as #7 is no comment.
_SEPARATOR_HINT = re.compile(r"sep=(.)\n", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def name(self, column: int) -> str:
        return from_text_cell(self.cell(column))


@dataclass(frozen=True)
class Table:
    """At least one row. No row ends in an empty cell."""

    path: Path
    rows: list[Row]

    def error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {problem}")

    def number(self, row: Row, column: int) -> float:
        cell = row.cell(column)
        if _MAYBE_THOUSANDS.fullmatch(cell):
            raise self.error(row, f"{cell!r} could be a decimal or thousands. Use a decimal point and no grouping.")
        if not is_number(cell) or not math.isfinite(number := float(cell.replace(",", ".").replace("\u2212", "-"))):
            raise self.error(row, f"{cell[:40]!r} in column {column + 1} is not a number. Write one such as 0.75.")
        return number

    def find_header(self, *wanted: Collection[str]) -> tuple[list[int], list[Row]] | None:
        """Where each wanted column is, under any of its headings, and the rows below the header."""
        for index, row in enumerate(self.rows[:10]):
            headings = [cell.casefold() for cell in row.cells]
            columns = [next((at for at, word in enumerate(headings) if word in words), -1) for words in wanted]
            if -1 not in columns:
                body = self.rows[index + 1 :]
                for long in (below for below in body if len(below.cells) > len(headings)):
                    raise self.error(long, "more cells than the header has. Quote any that hold the separator.")
                return columns, body
        return None

    def untitled(self) -> list[Row]:
        """The rows from the first that has several cells, since a title has one."""
        return self.rows[next((at for at, row in enumerate(self.rows[:10]) if len(row.cells) > 1), 0) :]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.replace("\u2212", "-")) is not None


def read_table(path: Path) -> Table:
    return parse_table(read_text(path, MAX_FILE_BYTES), path)


def parse_table(text: str, path: Path) -> Table:
    if hint := _SEPARATOR_HINT.match(text):
        text = text[hint.end() - 1 :]
    lines = ["\n" if _COMMENT.match(line) else line for line in io.StringIO(text)]
    delimiter = hint[1] if hint else _delimiter(lines)
    source = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote.") from error
    if not rows:
        raise InputError(f"{path}: the file has no rows.")
    return Table(path, rows)


def _delimiter(lines: list[str]) -> str:
    """The first that most lines have outside quotes. Commas come late, since they may be decimal."""
    sample = [re.sub(r'"[^"]*"', "x", line).strip(" \n") for line in islice(filter(str.strip, lines), 50)]
    common = (mark for mark in "\t;,| " if 2 * sum(mark in line for line in sample) > len(sample))
    return next(common, ";")
