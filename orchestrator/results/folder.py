"""A result folder, written as the run goes so that whatever ends the run loses no finished round."""

import json
import time
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ...common.csv_writer import CsvWriter, write_table
from ...common.errors import InputError
from ...common.files import write_atomically
from ..scenario import Experiment, save_scenario
from .metric_totals import MetricTotals
from .metrics import METRICS, OUTCOMES, UNSETTLED, Snapshot
from .plot_history import PlotHistory
from .replay import ReplayFile
from .result import Result

# What an overwrite removes, so that no file of the old result passes for part of the new one.
_RESULT_FILES = (
    "summary.json", "metrics.csv", "runs.csv", "values.csv", "scores.csv", "events.csv",
    "convergence.png", "paths.png", "run.log", "replay.jsonl", "report.html",
)  # fmt: skip
# Only a folder with one of these is ever overwritten. Any other may hold a user's own values.csv or scenario.toml.
_OUR_MARKS = (
    "replay.jsonl", "sweep.json", "compare.csv", "paper.csv", "deployment.toml", "stress.txt", "histories.jsonl",
)  # fmt: skip


def claim_folder(out: Path | None, label: str, *, overwrite: bool = False) -> Path:
    """`out`, if it is new or empty or may be overwritten; otherwise a new folder under `runs/`."""
    try:
        if out is None:
            return _new_folder(Path("runs"), f"{datetime.now():%Y%m%d-%H%M%S}-{label}")
        out.mkdir(parents=True, exist_ok=True)
        if names := {path.name for path in out.iterdir()}:
            if names.isdisjoint(_OUR_MARKS):
                raise InputError(f"{out} is not empty, and trustmesh did not write it. Choose another --out.")
            if not overwrite:
                raise InputError(f"{out} is not empty. Choose another --out, or pass --overwrite.")
    except OSError as error:
        raise InputError(f"{error.filename}: cannot write results there ({error.strerror}).") from error
    return out


def _new_folder(parent: Path, name: str) -> Path:
    parent.mkdir(exist_ok=True)
    for attempt in count(1):
        folder = parent / (name if attempt == 1 else f"{name}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError


class ResultFolder:
    """Takes the rounds of run 0 as they finish, and the result at the end."""

    def __init__(self, path: Path, experiment: Experiment, *, record: bool) -> None:
        self.path = path
        self._experiment = experiment
        self._opened = time.monotonic()
        self._latest: Snapshot | None = None
        save_scenario(experiment.portable, path)  # First, since it may read the old scores.csv as a trace.
        for name in _RESULT_FILES:
            (path / name).unlink(missing_ok=True)
        self.save_summary(MetricTotals(experiment, 1).result(0, complete=False))
        self._metrics = CsvWriter(path / "metrics.csv", ["round", *METRICS])
        self._events = CsvWriter(path / "events.csv", ["round", "seconds", "event", "agent", "detail"])
        self._record = _Record(path, experiment) if record else None
        self._plot_history = PlotHistory(experiment)
        self._replay = ReplayFile(path, experiment)

    @property
    def final_values(self) -> dict[str, list[float] | None]:
        """The honest agents' mean value and the nominal value, in run 0's latest round."""
        if self._latest is None:
            return {"value": None, "nominal": None}
        honest_mean = np.nanmean(self._latest.values[~self._latest.malicious], axis=0)
        return {"value": honest_mean.tolist(), "nominal": self._latest.nominal.tolist()}

    def add_round(self, snapshot: Snapshot) -> None:
        self._metrics.add([[snapshot.round, *snapshot.metrics.tolist()]])
        self._latest = snapshot
        self._plot_history.add(snapshot)
        self._replay.add(snapshot)
        if self._record:
            self._record.add(snapshot)
        for action, agent in self._experiment.timeline.events(snapshot.round):
            self.add_event(snapshot.round, action, agent)

    def add_event(self, round: int, event: str, agent: str = "", detail: str = "") -> None:
        self._events.add([[round, f"{time.monotonic() - self._opened:.3f}", event, agent, detail]])

    def save_summary(self, result: Result, **extras: Any) -> None:
        summary = json.dumps(result.summary() | self.final_values | extras, indent=2, ensure_ascii=False)
        write_atomically(self.path / "summary.json", f"{summary}\n".encode())

    def save_runs(self, result: Result) -> None:
        """Write `runs.csv`, and replace run 0's metrics with the mean over all runs."""
        settled = [None if round == UNSETTLED else round for round in result.settled_rounds.tolist()]
        endings = [result.final[name].tolist() for name in OUTCOMES]
        write_table(
            self.path / "runs.csv",
            ["run", "settled_round", *OUTCOMES],
            zip(range(result.runs), settled, *endings, strict=True),
        )
        means = [result.metrics[name].tolist() for name in METRICS]
        write_table(self.path / "metrics.csv", ["round", *METRICS], zip(range(result.rounds), *means, strict=True))

    def finish(self, result: Result, **extras: Any) -> None:
        """Close the tables, write the summary and draw the plots."""
        for table in (self._metrics, self._events, self._record, self._replay):
            if table:
                table.close()
        self.save_summary(result, **extras)
        if self._plot_history.rounds:
            from .plots import plot_convergence, plot_paths

            plot_convergence(result, self._plot_history, self.path / "convergence.png")
            if len(self._plot_history.nominal) == 2:
                plot_paths(self._plot_history, self.path / "paths.png")


class _Record:
    """`values.csv` and `scores.csv`."""

    def __init__(self, path: Path, experiment: Experiment) -> None:
        dimensions = experiment.scenario.values.dimensions
        columns = ["value"] if dimensions == 1 else [f"value_{axis}" for axis in range(dimensions)]
        self._network = experiment.network
        self._values = CsvWriter(path / "values.csv", ["round", "agent", "role", "attacking", *columns])
        self._scores = CsvWriter(path / "scores.csv", ["round", "observer", "neighbor", "score", "trusted"])

    def add(self, snapshot: Snapshot) -> None:
        names, round = self._network.names, snapshot.round
        agents = zip(
            names, snapshot.malicious.tolist(), snapshot.attacking.tolist(), snapshot.values.tolist(), strict=True
        )
        self._values.add(
            [round, name, "malicious" if malicious else "legitimate", attacking, *value]
            for name, malicious, attacking, value in agents
            if not np.isnan(value[0])
        )
        columns = (*self._network.watched, snapshot.scores, snapshot.trusted)
        links = zip(*(column[snapshot.judged].tolist() for column in columns), strict=True)
        self._scores.add([round, names[observer], names[neighbor], *rest] for observer, neighbor, *rest in links)

    def close(self) -> None:
        self._values.close()
        self._scores.close()
