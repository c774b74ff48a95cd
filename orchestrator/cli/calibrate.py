"""`trustmesh calibrate`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from ...common.errors import InputError
from ...common.files import write_atomically
from ..calibration.assessment import assess
from ..calibration.report import FILE_MARK, calibration_file, detection_table, findings
from ..inputs import Layout
from ..inputs.recordings import ROLES, read_recording
from .console import notify, output, telling_how_files_read
from .studies import print_table

_USELESS = (
    "No calibration was written, since it would catch no lie: honest links already score as low as a liar would. "
    "Check the sensor, or score more leniently, as with a larger `noise` or `scale`."
)


def calibrate(
    recording: Annotated[
        list[Path],
        typer.Argument(
            help="Recordings of honest links, with the columns observer, neighbor, and score or measured and true."
        ),
    ],
    *,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to write the calibration. Its plot goes beside it, as a PNG.")
    ] = Path("calibration.toml"),
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=COLUMN", help="A column by its heading or number, as in score=quality. Repeatable."),
    ] = None,
    keep_all: Annotated[bool, typer.Option("--keep-all", help="Also fit to links that look like attackers.")] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exclude a link while it is out of sight, and so catch short lies too.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier calibration in --out.")] = False,
) -> None:
    """Fit the `fitted` detector to a recording of honest links, and report what it will catch."""
    from ..calibration.plot import plot_assessment

    picture = out.parent / f"{out.stem}.png"
    _check_free(out, picture, overwrite=overwrite)
    with telling_how_files_read():
        links = read_recording(recording, Layout(columns=dict(map(_role_and_column, column or []))))
    assessment = assess(links, keep_all=keep_all, strict=strict)
    for label, text in findings(assessment).items():
        output.print(Text.assemble((f"{label:>16}  ", "dim"), text))
    output.print()
    print_table(*detection_table(assessment))
    for warning in assessment.warnings():
        notify(warning)
    if not assessment.catches_lies:
        output.print(_USELESS)
        raise typer.Exit(1)

    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(out, calibration_file(assessment).encode())
        plot_assessment(assessment, picture)
    except OSError as error:
        raise InputError(f"{out}: cannot write there ({error.strerror}). Choose another --out.") from error
    advice = 'Name it as protocol.calibration, with protocol.detector = "fitted"'
    if assessment.calibration.ranging:
        advice += ", and score with a RangeScorer"
    output.print(f"Wrote {out} and {picture}. {advice}.")


def _role_and_column(assignment: str) -> tuple[str, str | int]:
    role, _, column = assignment.partition("=")
    if role not in ROLES or not column.strip("0"):
        raise InputError(
            f"--column {assignment}: expected one of {', '.join(ROLES)}, then = and a heading or a number."
        )
    return role, int(column) if column.isdecimal() else column


def _check_free(out: Path, picture: Path, *, overwrite: bool) -> None:
    """Only a calibration is ever replaced, so a slip of the hand cannot cost a recording."""
    if out.is_dir() or out.suffix.lower() == ".png":
        raise InputError(f"--out {out}: it should name a file such as calibration.toml.")
    if out.exists():
        with out.open(encoding="utf-8-sig", errors="replace") as file:
            if file.read(len(FILE_MARK)) not in (FILE_MARK, ""):
                raise InputError(f"{out} exists, and trustmesh calibrate did not write it. Choose another --out.")
    if picture.exists() and not out.exists():
        raise InputError(f"{picture} exists, and belongs to no calibration. Choose another --out.")
    for taken in (path for path in (out, picture) if path.exists() and not overwrite):
        raise InputError(f"{taken} already exists. Choose another --out, or pass --overwrite.")
