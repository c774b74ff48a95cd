"""`trustmesh report`."""

from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import InputError
from ...common.files import write_atomically
from .console import output


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder of run or simulate.")],
    *,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="The .html file to write. Default: DIR/report.html.")
    ] = None,
) -> None:
    """Draw a finished or interrupted run as one HTML file that replays it, and works offline."""
    from ..views.report import render_report

    target = out or folder
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        if out and out.is_file():
            raise InputError(f"--out {out}: that file is not a page. Give a name that ends in .html, or a folder.")
        target /= "report.html"
    page = render_report(folder)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, page.encode())
    except OSError as error:
        raise InputError(f"{target}: cannot write there ({error.strerror}). Choose another --out.") from error
    output.print(str(target))
