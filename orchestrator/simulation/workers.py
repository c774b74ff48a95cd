"""Simulates many scenarios at once, on this machine's cores or on a Dask cluster.

A job is one whole scenario, and its draws follow from its seed. Who computes it, and when, changes nothing.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from ...common.errors import InputError
from ..pool import check_workers, run_jobs
from ..results.result import Result
from ..scenario import Scenario
from .simulate import check_runs, simulate

Outcome = Result | InputError
"""A result, or what keeps the scenario from running."""


@dataclass(frozen=True)
class Workers:
    """Makes `runs` runs of each scenario, in `count` local processes (default: all cores) or at a Dask `scheduler`."""

    runs: int
    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_runs(self.runs)
        if self.count is not None and self.scheduler is not None:
            raise InputError("give either workers or a scheduler: a Dask cluster has its own workers.")
        check_workers(self.count)

    def simulate(self, scenarios: list[Scenario], deliver: Callable[[int, Outcome], None]) -> None:
        """Call `deliver` with each scenario's index and outcome, in the order in which they finish."""
        run_jobs(partial(_job, runs=self.runs), scenarios, deliver, self.count, self.scheduler)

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

    Processes import the calling script, so call this under `if __name__ == "__main__":`.
    """
    return Workers(runs, workers, scheduler).results(list(scenarios))


def _job(scenario: Scenario, runs: int) -> Outcome:
    try:
        # Checked again where it runs, because this machine may be unable to import the user's own rule.
        return simulate(scenario.replace({}), runs=runs)
    except InputError as error:
        return error
