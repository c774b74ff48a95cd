"""A Sphinx extension that gives the site a page for each file or folder of the repository that the manual links to.

The page of `examples/robot.py` is `examples/robot.py.html`. It shows the text, and offers the file itself.
"""

import shutil
from collections.abc import Iterator
from html import escape
from pathlib import Path
from urllib.parse import quote

from docutils import nodes
from pygments.lexers import find_lexer_class_for_filename
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.builders.html import StandaloneHTMLBuilder

_linked: set[Path] = set()  # `make docs` reads every page anew, so Sphinx need not keep this between builds.


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _redirect_links, priority=100)  # Before Sphinx collects the downloads.
    app.connect("html-collect-pages", _pages)


def _redirect_links(app: Sphinx, tree: nodes.document) -> None:
    """MyST has made a download of each link to a file, and an unknown reference of each link to a folder."""
    page = app.env.docname
    unknown = [node for node in tree.findall(addnodes.pending_xref) if not node["refdomain"]]
    for node in [*tree.findall(addnodes.download_reference), *unknown]:
        path = (app.env.doc2path(page).parent / node["reftarget"]).resolve()
        if path.exists() and path.is_relative_to(app.srcdir):
            _linked.update([path, *_files_in(path)])
            address = app.builder.get_relative_uri(page, _page_name(app, path))
            node.replace_self(nodes.reference("", "", *node[0].children, refuri=address, internal=True))
        else:  # `links` has reported it.
            node.replace_self(node[0].children)


def _files_in(folder: Path) -> list[Path]:
    files = (file for file in folder.rglob("*") if file.is_file())
    return sorted(it for it in files if not any(part.startswith((".", "__pycache__")) for part in _steps(folder, it)))


def _steps(folder: Path, file: Path) -> tuple[str, ...]:
    return file.relative_to(folder).parts


def _page_name(app: Sphinx, path: Path) -> str:
    return path.relative_to(app.srcdir).as_posix()


def _pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    for path in sorted(_linked):
        name = _page_name(app, path)
        body = _listing(app, path) if path.is_dir() else _content(app, path)
        yield name, {"title": escape(name), "body": f"<h1>{escape(name)}</h1>{body}"}, "page.html"


def _listing(app: Sphinx, folder: Path) -> str:
    items = []
    for file in _files_in(folder):
        address = app.builder.get_relative_uri(_page_name(app, folder), _page_name(app, file))
        items.append(f'<li><a href="{address}">{escape("/".join(_steps(folder, file)))}</a></li>')
    return f"<ul>{''.join(items)}</ul>"


def _content(app: Sphinx, file: Path) -> str:
    assert isinstance(app.builder, StandaloneHTMLBuilder)
    copy = app.outdir / _page_name(app, file)
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(file, copy)
    download = f'<p><a href="{quote(file.name)}" download>Download this file</a></p>'
    try:
        text = file.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        return download
    lexer = find_lexer_class_for_filename(file.name)
    return download + app.builder.highlighter.highlight_block(text, lexer.aliases[0] if lexer else "text", force=True)
