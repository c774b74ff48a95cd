"""Simulates many scenarios at once, on this machine's cores or on a Dask cluster.

A job is one whole scenario, and its draws follow from its seed. Who computes it, and when, changes nothing.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing import get_context
from typing import Any, NamedTuple

from ...common.errors import InputError
from ..results.result import Result
from ..scenario import Scenario
from .simulate import check_runs, simulate

MAX_WORKERS = 1024

Outcome = Result | InputError
"""A result, or what keeps the scenario from running."""

# Enough to keep a large cluster busy, without holding every job of a large sweep in memory.
_JOBS_IN_FLIGHT = 4 * MAX_WORKERS
_CONNECT_SECONDS = 10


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
        if self.count is not None and not 1 <= self.count <= MAX_WORKERS:
            raise InputError(f"workers = {self.count}: it should be between 1 and {MAX_WORKERS}.")

    def simulate(self, scenarios: list[Scenario], deliver: Callable[[int, Outcome], None]) -> None:
        """Call `deliver` with each scenario's index and outcome, in the order in which they finish."""
        processes = min(self.count or _cores(), len(scenarios))
        if self.scheduler is None and processes <= 1:
            for index, scenario in enumerate(scenarios):
                deliver(index, _job(scenario, self.runs))
            return
        with _dask_cluster(self.scheduler) if self.scheduler else _local_pool(processes) as pool:
            waiting = enumerate(scenarios)
            while chunk := list(islice(waiting, _JOBS_IN_FLIGHT)):
                with _interrupts_held():
                    running = {pool.submit(_job, scenario, self.runs): index for index, scenario in chunk}
                for job in pool.as_completed(list(running)):
                    deliver(running.pop(job), job.result())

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


class _Pool(NamedTuple):
    """Local processes and Dask have the same two calls, each for its own kind of future."""

    submit: Callable[..., Any]
    as_completed: Callable[[list[Any]], Iterable[Any]]


def _job(scenario: Scenario, runs: int) -> Outcome:
    try:
        # Checked again where it runs, because this machine may be unable to import the user's own rule.
        return simulate(scenario.replace({}), runs=runs)
    except InputError as error:
        return error


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _local_pool(processes: int) -> Iterator[_Pool]:
    """Workers live while this end of a pipe is open, so none outlasts us, even if we are killed."""
    context = get_context("spawn")
    watched, lifeline = context.Pipe(duplex=False)
    with ProcessPoolExecutor(processes, context, _exit_when_closed, (watched.poll,)) as pool, watched, lifeline:
        try:
            yield _Pool(pool.submit, as_completed)
        except BrokenExecutor as error:
            raise ChildProcessError("a worker process died. If it ran out of memory, use fewer workers.") from error
        pool.shutdown()


def _exit_when_closed(poll_lifeline: Callable[[None], bool]) -> None:
    def watch() -> None:
        poll_lifeline(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started in here inherits the mask, so Ctrl-C cannot hit it halfway through its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _dask_cluster(address: str) -> Iterator[_Pool]:
    try:
        from distributed import Client, KilledWorker
        from distributed import as_completed as as_completed_on_cluster
        from distributed.comm.core import CommClosedError
    except ImportError as error:
        raise InputError("a scheduler address needs Dask: pip install 'trustmesh[dask]'") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler = {address!r}: cannot reach a Dask scheduler there ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:  # Closing it withdraws the jobs that have not started.
        try:
            yield _Pool(partial(client.submit, pure=False), partial(as_completed_on_cluster, loop=client.loop))
        except (KilledWorker, CancelledError, CommClosedError) as error:
            raise ConnectionError(f"the Dask cluster at {address} dropped a job. See its logs.") from error
