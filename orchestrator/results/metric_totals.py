"""Running totals of metrics, whose size does not grow with runs times rounds."""

import numpy as np

from ...consensus.arrays import Floats, Indices
from ..scenario import Experiment
from .metrics import METRICS, UNSETTLED, misclassified
from .result import Recording, Result, Tracking, by_metric


class MetricTotals:
    """A batch of runs that advance together, one round at a time. It is small enough for a worker to send back."""

    def __init__(self, experiment: Experiment, runs: int) -> None:
        rounds = experiment.scenario.rounds
        self._scenario = experiment.portable
        self._names, self._links = experiment.network.names, len(experiment.network.edges)
        self._judged_rounds = experiment.timeline.judged_rounds(rounds)
        self.finished = 0
        self.totals = np.zeros((rounds, len(METRICS)))
        self.last = np.zeros((runs, len(METRICS)))
        self.clean_since = np.zeros(runs, dtype=np.intp)
        self.judged_sums = np.zeros((runs, len(METRICS)))
        self._absorbed: list[tuple[Floats, Indices, Floats]] = []

    def add_round(self, metrics: Floats) -> None:
        """Take the next round's metrics, a row for each run."""
        self.totals[self.finished] = metrics.sum(axis=0)
        self.last = metrics
        if self.finished in self._judged_rounds:
            self.judged_sums += metrics
        self.clean_since[misclassified(metrics)] = self.finished + 1
        self.finished += 1

    def absorb(self, other: "MetricTotals") -> None:
        """Append the runs of another finished batch. Sums depend on their order, so take the batches in theirs."""
        self.totals += other.totals
        self._absorbed += other._by_run()

    def result(self, seconds: float, *, complete: bool = True, recording: Recording | None = None) -> Result:
        planned = self._judged_rounds
        judged = range(planned.start, min(planned.stop, self.finished), planned.step)
        last, clean_since, judged_sums = map(np.concatenate, zip(*self._by_run(), strict=True))
        return Result(
            scenario=self._scenario,
            names=self._names,
            links=self._links,
            metrics=by_metric(self.totals[: self.finished] / len(last)),
            final=by_metric(last),
            settled_rounds=np.where(clean_since < self.finished, clean_since, UNSETTLED),
            seconds=seconds,
            complete=complete and self.finished == len(self.totals),
            recording=recording,
            tracking=Tracking(judged, by_metric(judged_sums / len(judged))) if judged else None,
        )

    def _by_run(self) -> list[tuple[Floats, Indices, Floats]]:
        return [(self.last, self.clean_since, self.judged_sums), *self._absorbed]
