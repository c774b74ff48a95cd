"""A Sphinx extension that makes the sidebar from the index, and has every page's links checked.

Each `##` heading of the index is a section of the sidebar, with the pages that it links to, in their order and under
the links' texts. Sphinx warns of any page that is left out.
"""

from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util import logging

from .links import broken_links, links_in

_FRONT_DOOR = '<!doctype html><meta http-equiv="refresh" content="0; url={0}"><a href="{0}">The manual</a>\n'


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", _read)
    app.connect("build-finished", _write_front_door)
    return {"parallel_read_safe": True}


def _read(app: Sphinx, name: str, source: list[str]) -> None:
    for line, problem in broken_links(Path(app.env.doc2path(name)), Path(app.srcdir)):
        logging.getLogger(__name__).warning(problem, location=(name, line))
    if name == app.config.root_doc:
        source[0] += _sidebar(source[0])
    elif name == "README":  # The repository's own, which pages may link to although it is no chapter.
        app.env.metadata[name]["orphan"] = True


def _sidebar(index: str) -> str:
    sections: dict[str, list[str]] = {}
    for link in links_in(index):
        if link.section and link.target.endswith(".md"):
            sections.setdefault(link.section, []).append(f"{link.text} <{link.target}>")
    return "".join(
        "\n".join(["", "```{toctree}", ":hidden:", f":caption: {section}", "", *pages, "```", ""])
        for section, pages in sections.items()
    )


def _write_front_door(app: Sphinx, error: Exception | None) -> None:
    if not error:
        (app.outdir / "index.html").write_text(_FRONT_DOOR.format(f"{app.config.root_doc}.html"), encoding="utf-8")
