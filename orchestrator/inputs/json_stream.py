"""Reads JSON piece by piece, since as Python's objects a whole file can take fifteen times its size.

The libraries for this refuse the NaN that NetworkX writes, so the pieces go to the standard library's decoder.
"""

import json
import re
from collections.abc import Collection, Iterator
from typing import Any

from ...common.errors import InputError
from .source import BLOCK, Source

_WINDOW = 2 * BLOCK
_MAX_LARGE_VALUES, _MAX_SKIPPED = 200, 2_000_000
_SPACE = re.compile(r"[ \t\n\r]*")


class JsonStream:
    """After each turn of a loop over `keys` or `items`, the caller reads one value, or loops over that in turn."""

    def __init__(self, source: Source, wanted: Collection[str]) -> None:
        """Of an object that is too large to decode at once, only the `wanted` keys are kept."""
        self._source, self._wanted, self._blocks = source, wanted, source.blocks()
        self._decode = json.JSONDecoder().raw_decode
        self._text, self._at, self._lines = "", 0, 0
        self._refill_at = 0.0
        self._large = self._skipped = 0

    def peek(self) -> str:
        """The next character that is no space, or none at the end. The window after it is then in memory."""
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # pyright: ignore[reportOptionalMemberAccess]
            if self._at < self._refill_at:
                return self._text[self._at : self._at + 1]
            self._lines += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + (block := next(self._blocks, "")), 0
            self._refill_at = len(self._text) - _WINDOW if block else float("inf")

    def keys(self) -> Iterator[str]:
        for _ in self.items("{}"):
            if self.peek() != '"':
                raise self._invalid("Expecting a name in double quotes")
            key = self.value()
            self._take(":")
            yield key

    def items(self, brackets: str = "[]") -> Iterator[None]:
        self._take(brackets[0])
        if self.peek() == brackets[1]:
            self._at += 1
            return
        yield
        while self._take("," + brackets[1]) == ",":
            yield

    def value(self) -> Any:
        """None for a list that is too large to decode at once."""
        opening = self.peek()
        try:
            value, self._at = self._decode(self._text, self._at)
        except json.JSONDecodeError as error:
            is_whole = self._refill_at == float("inf")
            if opening in ("[", "{") and not is_whole:
                return self._large_value(opening)
            if error.msg.startswith("Unterminated") and not is_whole:
                raise self._source.error(f"a text in JSON takes at most {_WINDOW // BLOCK} MB.") from None
            raise self._invalid(error.msg, error.pos) from None
        except (ValueError, RecursionError) as error:
            raise self._invalid(str(error)) from None
        return value

    def skip(self) -> None:
        self._skipped += 1
        if self._skipped > _MAX_SKIPPED or self._large > _MAX_LARGE_VALUES:
            raise self._source.error("this is JSON, but too much of it is neither a node nor a link. Leave that out.")
        self.value()

    def end(self) -> None:
        if self.peek():
            raise self._invalid("Extra data")

    def _large_value(self, opening: str) -> dict[str, Any] | None:
        self._large += 1
        if opening == "[":
            for _ in self.items():
                self.skip()
            return None
        kept = {}
        for key in self.keys():
            if key in self._wanted and key not in kept and self._large <= _MAX_LARGE_VALUES:
                kept[key] = self.value()
            else:
                self.skip()
        return kept

    def _take(self, marks: str) -> str:
        if not (mark := self.peek()) or mark not in marks:
            raise self._invalid(f"Expecting {' or '.join(map(repr, marks))}")
        self._at += 1
        return mark

    def _invalid(self, problem: str, at: int | None = None) -> InputError:
        line = self._lines + self._text.count("\n", 0, self._at if at is None else at) + 1
        return self._source.error(f"not valid JSON: {problem.removesuffix(' starting at').removesuffix(' at')}.", line)
