"""Runs an experiment many times, in batches whose size depends on the experiment alone.

The batches' totals are added in their order, so no bit of a result depends on who played which, or when.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ...common.errors import InputError
from ..pool import Pool, in_order
from ..results.metric_totals import MetricTotals
from ..results.metrics import Snapshot
from ..results.result import Recording, Result
from ..scenario import Experiment, Scenario, prepare
from .batch import Batch

MAX_RUNS = 1_000_000

# Large enough to hide the cost of a numpy call, small enough to stay in the processor's cache.
_LINKS_PER_BATCH = 24_000
_BATCH_ROUNDS_PER_START = 2000  # They take about as long as two processes need for their imports.


def check_runs(runs: int) -> None:
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"runs = {runs}: it should be between 1 and {MAX_RUNS:,}.")


def batches_of(experiment: Experiment, runs: int) -> list[range]:
    rows = experiment.scenario.values.dimensions if experiment.costs and experiment.costs.matrix else 1
    size = max(_LINKS_PER_BATCH // (rows * len(experiment.network.watched.observer)), 1)
    return [range(first, min(first + size, runs)) for first in range(0, runs, size)]


def play_batch(experiment: Experiment, runs: range) -> MetricTotals:
    batch, totals = Batch(experiment, runs), MetricTotals(experiment, len(runs))
    for _ in range(experiment.scenario.rounds):
        totals.add_round(batch.advance())
    return totals


class Simulation:
    """A simulation that can be watched, and that still has a result after an interruption."""

    def __init__(self, experiment: Experiment, runs: int) -> None:
        check_runs(runs)
        self._experiment = experiment
        self._first, *self._others = batches_of(experiment, runs)
        self._totals = MetricTotals(experiment, len(self._first))
        self._seconds = 0.0
        self._complete = False

    @property
    def is_worth_sharing(self) -> bool:
        """Whether other processes would gain more time than it takes to start them."""
        return len(self._others) * self._experiment.scenario.rounds >= _BATCH_ROUNDS_PER_START

    def run(
        self,
        watch: Callable[[Snapshot], None] | None = None,
        progress: Callable[[int], None] | None = None,
        pool: Pool | None = None,
    ) -> None:
        """`watch` gets every round of run 0; `progress` gets the number of run-rounds just played.

        The first batch, which has run 0, is played here while the `pool` gets on with the others.
        """
        started, rounds = time.perf_counter(), self._experiment.scenario.rounds
        try:
            others = (pool or Pool()).start(partial(play_batch, self._experiment), self._others)
            batch = Batch(self._experiment, self._first)
            for _ in range(rounds):
                self._totals.add_round(batch.advance())
                if watch:
                    watch(batch.snapshot())
                if progress:
                    progress(len(self._first))
            for runs, totals in zip(self._others, in_order(others), strict=True):
                self._totals.absorb(totals)
                if progress:
                    progress(len(runs) * rounds)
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
