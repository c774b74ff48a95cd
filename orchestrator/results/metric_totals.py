"""Running totals of metrics, whose size does not grow with runs times rounds."""

import numpy as np

from ...consensus.arrays import Floats
from ..scenario import Experiment
from .metrics import METRICS, UNSETTLED, misclassified
from .result import Recording, Result, Tracking, by_metric


class MetricTotals:
    """A batch of runs that advance together, one round at a time."""

    def __init__(self, experiment: Experiment, runs: int) -> None:
        rounds = experiment.scenario.rounds
        self._experiment = experiment
        self._judged_rounds = experiment.timeline.judged_rounds(rounds)
        self.finished = 0
        self.totals = np.zeros((rounds, len(METRICS)))
        self.last = np.zeros((runs, len(METRICS)))
        self.clean_since = np.zeros(runs, dtype=np.intp)
        self.judged_sums = np.zeros((runs, len(METRICS)))

    def add_round(self, metrics: Floats) -> None:
        """Take the next round's metrics, a row for each run."""
        self.totals[self.finished] = metrics.sum(axis=0)
        self.last = metrics
        if self.finished in self._judged_rounds:
            self.judged_sums += metrics
        self.clean_since[misclassified(metrics)] = self.finished + 1
        self.finished += 1

    def absorb(self, other: "MetricTotals") -> None:
        """Append the runs of another finished batch."""
        self.totals += other.totals
        self.last = np.concatenate([self.last, other.last])
        self.clean_since = np.concatenate([self.clean_since, other.clean_since])
        self.judged_sums = np.concatenate([self.judged_sums, other.judged_sums])

    def result(self, seconds: float, *, complete: bool = True, recording: Recording | None = None) -> Result:
        experiment, planned = self._experiment, self._judged_rounds
        judged = range(planned.start, min(planned.stop, self.finished), planned.step)
        return Result(
            scenario=experiment.portable,
            names=experiment.network.names,
            links=len(experiment.network.edges),
            metrics=by_metric(self.totals[: self.finished] / len(self.last)),
            final=by_metric(self.last),
            settled_rounds=np.where(self.clean_since < self.finished, self.clean_since, UNSETTLED),
            seconds=seconds,
            complete=complete and self.finished == len(self.totals),
            recording=recording,
            tracking=Tracking(judged, by_metric(self.judged_sums / len(judged))) if judged else None,
        )
