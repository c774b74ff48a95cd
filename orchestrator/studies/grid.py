"""The points of a sweep: every combination of some values of some scenario keys."""

import json
import math
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import product
from typing import Any, Self

from ...common.errors import InputError
from ...common.validation import parse_value
from .lists import split_list

MAX_POINTS = 100_000

_NUMBER = r"\s*([+-]?(?:\d{1,20}(?:\.\d{1,20})?|\.\d{1,20})(?:[eE][+-]?\d{1,2})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")


@dataclass(frozen=True)
class Grid:
    values: dict[str, list[Any]]
    """What each dotted key takes. The last key changes fastest."""

    @classmethod
    def parse(cls, assignments: list[str]) -> Self:
        """Read `KEY=A,B,C`, where an entry may be the range `FIRST:LAST` or `FIRST:LAST:STEP`."""
        values: dict[str, list[Any]] = {}
        for assignment in assignments:
            key, _, text = (part.strip() for part in assignment.partition("="))
            if not key or not split_list(text):
                raise InputError(f"--vary {assignment}: expected KEY=VALUES, as in --vary protocol.start=10,25,50.")
            if key in values:
                raise InputError(f"--vary {key} is given twice. List all its values in one, as in {key}=A,B,C.")
            values[key] = []
            for entry in split_list(text):
                values[key] += _expand(key, entry)
                _check_size(math.prod(map(len, values.values())))
        return cls(values)

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        return [dict(zip(self.values, point, strict=True)) for point in product(*self.values.values())]


def as_cell(value: Any) -> Any:
    """Numbers and words as they are, and lists and tables as JSON."""
    return value if isinstance(value, int | float | str) else json.dumps(value, ensure_ascii=False, default=str)


def _expand(key: str, entry: str) -> list[Any]:
    if not (bounds := _RANGE.fullmatch(entry)):
        return [parse_value(entry)]
    parts = bounds.groups("1")
    first, last, step = map(Decimal, parts)  # In decimal, 0.1:0.3:0.1 ends on 0.3.
    if step <= 0 or last < first:
        raise InputError(f"--vary {key}={entry}: a range is FIRST:LAST:STEP and rises, as in 10:100:10.")
    count = int((last - first) / step) + 1
    _check_size(count)
    kind = int if all(part.lstrip("+-").isdecimal() for part in parts) else float
    return [kind(first + index * step) for index in range(count)]


def _check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"--vary: at least {points:,} points, and the limit is {MAX_POINTS:,}. Use larger steps.")
