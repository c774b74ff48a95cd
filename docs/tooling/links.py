"""Checks a page's links as GitHub follows them.

Sphinx alone is more lenient. It also accepts its own spelling of an anchor, and a page's name without `.md`.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt
from markdown_it.token import Token
from myst_parser.slugs import github_slugify, unique_slug

_PARSER = MarkdownIt("commonmark").enable("table")


class Link(NamedTuple):
    target: str
    text: str
    line: int
    """Where its paragraph or table row begins."""
    section: str
    """The `##` heading that it stands under, if any."""
    is_image: bool


def links_in(text: str) -> Iterator[Link]:
    tokens, section = _PARSER.parse(text), ""
    for before, block in pairwise(tokens):
        if before.type == "heading_open" and before.tag == "h2":
            section = _plain(block.children or [])
        inline, line = block.children or [], block.map[0] + 1 if block.map else 0
        for at, token in enumerate(inline):
            if token.type == "image":
                yield Link(str(token.attrs["src"]), token.content, line, section, True)
            elif token.type == "link_open":
                end = next(end for end in range(at, len(inline)) if inline[end].type == "link_close")
                yield Link(str(token.attrs["href"]), _plain(inline[at:end]), line, section, False)


def broken_links(page: Path, repository: Path) -> Iterator[tuple[int, str]]:
    """The line of each, and what is wrong."""
    for link in links_in(page.read_text(encoding="utf-8")):
        if problem := _problem(link, page, repository):
            yield link.line, f"broken link {link.target}: {problem}"


def _problem(link: Link, page: Path, repository: Path) -> str | None:
    parts = urlsplit(link.target)
    if parts.scheme or parts.netloc:
        return "the site must load nothing from the network" if link.is_image else None
    file = (page.parent / unquote(parts.path)).resolve() if parts.path else page
    if not file.is_relative_to(repository):
        return "it leads out of the repository"
    if not file.exists():
        return "there is no such file"
    if parts.fragment and (file.suffix != ".md" or unquote(parts.fragment) not in _anchors(file)):
        return "there is no such heading"
    return None


def _anchors(page: Path) -> set[str]:
    tokens, anchors = _PARSER.parse(page.read_text(encoding="utf-8")), set[str]()
    for opening, title in pairwise(tokens):
        if opening.type == "heading_open":
            anchors.add(unique_slug(github_slugify(_plain(title.children or [])), anchors))
    return anchors


def _plain(inline: list[Token]) -> str:
    return "".join(" " if it.type == "softbreak" else it.content for it in inline if it.type != "html_inline")
