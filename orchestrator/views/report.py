"""A result folder as one HTML file, however its run ended."""

import csv
import io
from itertools import islice
from pathlib import Path

from ...common.csv_writer import from_text_cell
from ...common.errors import InputError
from ...common.files import MAX_SETTINGS_BYTES, read_bytes
from ..results.replay import FILE_NAME, parse_record, read_replay
from .render import MAX_EVENTS, render_page


def render_report(folder: Path) -> str:
    if not (folder / FILE_NAME).is_file():
        raise InputError(
            f"{folder}: not a result folder, since it has no {FILE_NAME}. "
            "Give a folder that `trustmesh run` or `trustmesh simulate` wrote."
        )
    header, frames = read_replay(folder)
    summary = parse_record(read_bytes(folder / "summary.json", MAX_SETTINGS_BYTES), folder / "summary.json", "verdict")
    return render_page(
        {
            "title": folder.resolve().name,
            "header": header,
            "frames": frames,
            "events": _read_events(folder / "events.csv"),
            "summary": summary,
        }
    )


def _read_events(path: Path) -> list[tuple[int, str, str, str]]:
    if not path.exists():
        return []
    whole_lines = read_bytes(path, MAX_SETTINGS_BYTES).rpartition(b"\n")[0]
    rows = csv.reader(io.StringIO(whole_lines.decode(errors="replace"), newline=""))
    try:
        complete = (row for row in rows if len(row) == 5 and row[0].isdecimal())
        return [
            (int(round), event, from_text_cell(agent), from_text_cell(detail))
            for round, _, event, agent, detail in islice(complete, MAX_EVENTS)
        ]
    except csv.Error as error:
        raise InputError(f"{path}, line {rows.line_num}: {error}. Restore the file, or remove it.") from error
