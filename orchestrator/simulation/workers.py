"""Simulates many scenarios at once, on this machine's cores or on a Dask cluster.

A job is a share of one scenario's batches, and its draws follow from the seed. Who computes it changes nothing.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

from ...common.errors import InputError
from ..pool import check_workers, open_pool
from ..results.metric_totals import MetricTotals
from ..results.result import Result
from ..scenario import Scenario, prepare
from .simulate import Simulation, batches_of, check_runs, play_batch

Outcome = Result | InputError
"""A result, or what keeps the scenario from running."""

_JOBS_PER_WORKER = 2  # So that one slow job does not leave the other workers idle at the end.
_MAX_RUNS_PER_JOB = 5000


@dataclass(frozen=True)
class Workers:
    """Makes `runs` runs of each scenario, in `count` local processes (default: all cores) or at a Dask `scheduler`."""

    runs: int
    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_runs(self.runs)
        check_workers(self.count, self.scheduler)

    def simulate(self, scenarios: list[Scenario], deliver: Callable[[int, Outcome], None]) -> None:
        """Call `deliver` with each scenario's index and outcome, in the order in which they finish."""
        if not scenarios:
            return
        is_one_run = len(scenarios) == self.runs == 1 and self.scheduler is None
        with open_pool(1 if is_one_run else self.count, self.scheduler, scenarios) as pool:
            to_keep_busy = math.ceil(_JOBS_PER_WORKER * pool.size / len(scenarios)) if pool.size > 1 else 1
            shares = max(min(to_keep_busy, self.runs), math.ceil(self.runs / _MAX_RUNS_PER_JOB))
            arrived = defaultdict[int, dict[int, _Share | InputError]](dict)
            job = partial(_play_share, runs=self.runs, shares=shares)
            for task, share in pool.start(job, product(scenarios, range(shares))):
                index, number = divmod(task, shares)
                arrived[index][number] = share
                if len(arrived[index]) == shares:
                    deliver(index, _joined([share for _, share in sorted(arrived.pop(index).items())]))

    def results(self, scenarios: list[Scenario], advance: Callable[[], None] = lambda: None) -> list[Result]:
        """The results in the order of `scenarios`. `advance` is called as each one arrives."""
        finished: dict[int, Result] = {}

        def keep(index: int, outcome: Outcome) -> None:
            if isinstance(outcome, InputError):
                raise outcome
            finished[index] = outcome
            advance()

        self.simulate(scenarios, keep)
        return [finished[index] for index in range(len(scenarios))]


def simulate_all(
    scenarios: Iterable[Scenario], *, runs: int = 1, workers: int | None = None, scheduler: str | None = None
) -> list[Result]:
    """`simulate` each scenario, on `workers` processes (default: all cores) or at a Dask `scheduler` address.

    Processes import the calling script, so call this under `if __name__ == "__main__":`. The runs of a single
    scenario are shared out only if `workers` or `scheduler` is given.
    """
    scenarios = list(scenarios)
    pool = Workers(runs, workers, scheduler)
    if (
        len(scenarios) == 1
        and not scheduler
        and not (workers and Simulation(prepare(*scenarios), runs).is_worth_sharing)
    ):
        pool = Workers(runs, 1)
    return pool.results(scenarios)


class _Share(NamedTuple):
    """It may be empty, since only the worker that prepares the scenario learns how many batches there are."""

    batches: list[MetricTotals]
    seconds: float


def _play_share(task: tuple[Scenario, int], runs: int, shares: int) -> _Share | InputError:
    scenario, number = task
    try:
        # Checked again where it runs, because a new process lacks a rule that the caller made up as it went.
        experiment = prepare(scenario.replace({}))
        batches, started = batches_of(experiment, runs), time.perf_counter()
        ours = batches[len(batches) * number // shares : len(batches) * (number + 1) // shares]
        return _Share([play_batch(experiment, batch) for batch in ours], time.perf_counter() - started)
    except InputError as error:
        return error


def _joined(shares: list[_Share | InputError]) -> Outcome:
    played: list[_Share] = []
    for share in shares:
        if isinstance(share, InputError):
            return share
        played.append(share)
    totals, *others = (batch for share in played for batch in share.batches)
    for batch in others:
        totals.absorb(batch)
    return totals.result(sum(share.seconds for share in played))
