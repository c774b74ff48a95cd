"""Writes the Markdown that the generated pages have in common."""

import os
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent
WIDTH = 120

_RELATIVE_LINK = re.compile(r"(?<=\]\()([^)#:\s]+)(?=(#[^)\s]*)?\))")
_CODE_SPAN = re.compile(r"(`[^`]*`)")
_MARKUP = re.compile(r"[*<~]")
# A line that began with one of these would start a list, a quote or a heading.
_SPACE_BEFORE_MARKER = re.compile(r" (?=([-+=>#]+|\d+[.)])(\s|$))")


def rebased(text: str, page: Path) -> str:
    """The source writes its links relative to docs/. This makes them relative to `page`."""

    def from_page(link: re.Match[str]) -> str:
        target = DOCS / link[1]
        return "" if target == page and link[2] else Path(os.path.relpath(target, page.parent)).as_posix()

    return _RELATIVE_LINK.sub(from_page, text)


def prose(text: str) -> str:
    """On one line, with any `*`, `<` or `~` outside a code span meaning itself."""
    pieces = _CODE_SPAN.split(" ".join(text.split()))
    return "".join(piece if piece.startswith("`") else _MARKUP.sub(r"\\\g<0>", piece) for piece in pieces)


def wrapped(line: str, first: str = "", rest: str = "") -> str:
    """Broken into lines, but never within a code span. They are indented by `first` and `rest`."""
    glued = _SPACE_BEFORE_MARKER.sub("\0", _CODE_SPAN.sub(lambda span: span[0].replace(" ", "\0"), line))
    return textwrap.fill(
        glued, WIDTH, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    ).replace("\0", " ")


def fenced(code: str, language: str) -> str:
    return f"```{language}\n{code}\n```"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def heading_link(label: str, heading: str) -> str:
    """For a heading of the same page that has only letters, digits, `_`, `-` and spaces."""
    return f"[{label}](#{heading.lower().replace(' ', '-')})"


def generated_page(title: str, source: str, blocks: Iterable[str]) -> str:
    notice = f"<!-- Written by docs/generate.py. To change this page, edit {source} and run that script. -->"
    return "\n\n".join([f"# {title}", notice, *blocks]) + "\n"
