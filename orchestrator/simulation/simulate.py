"""Runs an experiment many times, in batches whose size depends on the experiment alone."""

import time
from collections.abc import Callable

import numpy as np

from ...common.errors import InputError
from ..results.metric_totals import MetricTotals
from ..results.metrics import Snapshot
from ..results.result import Recording, Result
from ..scenario import Experiment, Scenario, prepare
from .batch import Batch

MAX_RUNS = 1_000_000

# Large enough to hide the cost of a numpy call, small enough to stay in the processor's cache.
_LINKS_PER_BATCH = 24_000


def check_runs(runs: int) -> None:
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"runs = {runs}: it should be between 1 and {MAX_RUNS:,}.")


class Simulation:
    """A simulation that can be watched, and that still has a result after an interruption."""

    def __init__(self, experiment: Experiment, runs: int) -> None:
        check_runs(runs)
        rows = experiment.scenario.values.dimensions if experiment.costs and experiment.costs.matrix else 1
        size = max(_LINKS_PER_BATCH // (rows * len(experiment.network.watched.observer)), 1)
        self._experiment = experiment
        self._batches = [range(first, min(first + size, runs)) for first in range(0, runs, size)]
        self._totals = MetricTotals(experiment, len(self._batches[0]))
        self._seconds = 0.0
        self._complete = False

    def run(
        self, watch: Callable[[Snapshot], None] | None = None, progress: Callable[[int], None] | None = None
    ) -> None:
        """`watch` gets every round of run 0; `progress` gets the number of run-rounds just played."""
        started, rounds = time.perf_counter(), self._experiment.scenario.rounds
        try:
            for runs in self._batches:
                first = runs.start == 0
                batch, totals = (
                    Batch(self._experiment, runs),
                    self._totals if first else MetricTotals(self._experiment, len(runs)),
                )
                for _ in range(rounds):
                    totals.add_round(batch.advance())
                    if first and watch:
                        watch(batch.snapshot())
                    if progress:
                        progress(len(runs))
                if not first:
                    self._totals.absorb(totals)
            self._complete = True
        finally:
            self._seconds = time.perf_counter() - started

    def result(self, recording: Recording | None = None) -> Result:
        return self._totals.result(self._seconds, complete=self._complete, recording=recording)


def simulate(scenario: Scenario, *, runs: int = 1, record: bool = False) -> Result:
    """Run `scenario` without a network. With `record`, the result keeps every round of run 0."""
    experiment = prepare(scenario)
    simulation = Simulation(experiment, runs)
    snapshots: list[Snapshot] = []
    simulation.run(snapshots.append if record else None)
    return simulation.result(_recording(experiment, snapshots) if record else None)


def _recording(experiment: Experiment, snapshots: list[Snapshot]) -> Recording:
    fields = ("values", "malicious", "attacking", "scores", "trusted")
    stacked = {field: np.stack([getattr(snapshot, field) for snapshot in snapshots]) for field in fields}
    observer, neighbor = experiment.network.watched
    nominals = np.stack([snapshot.nominal for snapshot in snapshots])
    return Recording(**stacked, observer=observer, neighbor=neighbor, nominal=nominals[-1], nominals=nominals)
