"""A field agent's own scores or ranges as a recording, which `trustmesh calibrate` reads."""

import csv
import io
import logging
import math
import queue
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

from ..common.csv_writer import as_text_cell

_MAX_WAITING_ROUNDS = 1024
_LONGEST_ROW = 4096
_CLOSE_SECONDS = 2


class Recorder:
    """Appends to the table at `path` until it would pass `max_bytes`. A disk that fails ends only the recording.

    A thread does the writing, so a slow disk costs rows and never delays a round. Rounds are numbered on from the
    file's last, because an agent's own count may start anew after a restart.
    """

    what: str
    columns: str

    def __init__(self, path: Path, observer: str, max_bytes: int, log: logging.Logger) -> None:
        self._path = path
        self._observer = as_text_cell(observer)
        self._max_bytes = max_bytes
        self._log = log
        self._waiting = queue.SimpleQueue[Mapping[str, Sequence[str]] | None]()
        self._writer = threading.Thread(target=self._record, name=f"recorder of {self.what}", daemon=True)
        self._writer.start()

    def close(self) -> None:
        """Wait a moment for the last rows to be written."""
        self._waiting.put(None)
        self._writer.join(_CLOSE_SECONDS)

    def _add_round(self, cells_by_neighbor: Mapping[str, Sequence[str]]) -> None:
        if self._writer.is_alive() and self._waiting.qsize() < _MAX_WAITING_ROUNDS:
            self._waiting.put(cells_by_neighbor)

    def _record(self) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a+b") as file:
                self._append(file, _resume(file, f"round,observer,neighbor,{self.columns}\n".encode()))
        except (OSError, ValueError) as error:
            self._log.warning("stopped recording %s to %s: %s", self.what, self._path, error)

    def _append(self, file: BinaryIO, first_round: int) -> None:
        for round, cells in enumerate(iter(self._waiting.get, None), first_round):
            rows = _encode([round, self._observer, as_text_cell(name), *cells[name]] for name in cells)
            if file.tell() + len(rows) > self._max_bytes:
                self._log.info("the recording in %s is complete: it has reached its size limit", self._path)
                return
            file.write(rows)
            file.flush()


class ScoreRecorder(Recorder):
    what, columns = "scores", "score"

    def add(self, scores: Mapping[str, float]) -> None:
        """One round's scores, by neighbor. NaN marks a missing one."""
        self._add_round({name: [f"{score:.6g}"] for name, score in scores.items() if not math.isnan(score)})


class RangeRecorder(Recorder):
    what, columns = "ranges", "measured,true"

    def add(self, neighbor: str, measured: float, true: float) -> None:
        """Ranges come one at a time, so each has a round of its own."""
        self._add_round({neighbor: [f"{measured:.7g}", f"{true:.7g}"]})


def _resume(file: BinaryIO, header: bytes) -> int:
    """Leave `file` ready for its next row, without any half row from a power cut. Returns the next round."""
    file.seek(0)
    if not header.startswith(file.read(len(header))):
        raise ValueError("the file holds something else, and is left alone")
    start = file.seek(max(file.seek(0, io.SEEK_END) - 2 * _LONGEST_ROW, 0))
    tail = file.read()
    whole_rows = tail[: tail.rfind(b"\n") + 1]
    if file.seek(file.truncate(start + len(whole_rows))) == 0:
        file.write(header)
    rounds = (row.partition(b",")[0] for row in reversed(whole_rows.splitlines()))
    return next((int(round) + 1 for round in rounds if round.isdigit()), 0)


def _encode(rows: Iterable[Sequence[object]]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
