"""Runs many jobs at once, on this machine's cores or on a Dask cluster."""

import logging
import os
import pickle
import signal
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from itertools import islice
from multiprocessing import get_context
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

from ..common.errors import InputError
from ..common.interrupts import held_back
from .cluster import Rules, ask_workers, check_rules, connect, threads_by_worker
from .scenario import Scenario
from .scenario.sources import fingerprints

if TYPE_CHECKING:
    from distributed import Client

MAX_WORKERS = 1024

_JOBS_IN_FLIGHT = 4 * MAX_WORKERS  # Enough for a cluster that grows, without holding a million jobs in memory.
_MAX_PROCESSES_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more.

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def check_workers(count: int | None, scheduler: str | None = None) -> None:
    if count is not None and scheduler is not None:
        raise InputError("give either workers or a scheduler: a Dask cluster has its own workers.")
    if count is not None and not 1 <= count <= MAX_WORKERS:
        raise InputError(f"workers = {count}: it should be between 1 and {MAX_WORKERS}.")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """This process alone, which does each job when its answer is asked for."""

    size = 1
    """How many jobs it runs at once. A cluster may have no workers yet."""

    def start(self, job: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[tuple[int, Answer]]:
        """Begin with the tasks. The result yields each one's index and answer, in the order in which they finish."""
        return enumerate(map(job, tasks))


def open_pool(
    workers: int | None, scheduler: str | None = None, scenarios: Iterable[Scenario] = (), *, fork: bool = False
) -> AbstractContextManager[Pool]:
    """`workers` local processes, by default one for each core, or the Dask cluster of a `scheduler`.

    A cluster must have the user's own rules for the `scenarios`.
    On Linux, `fork` spares the processes their imports. It is safe only for a command that has started no thread.
    """
    check_workers(workers, scheduler)
    if scheduler is not None:
        return _dask_cluster(scheduler, scenarios)
    size, method = workers or cores(), "fork" if fork and sys.platform == "linux" else "spawn"
    return _local_processes(size, method) if size > 1 else nullcontext(Pool())


def in_order(answers: Iterable[tuple[int, Answer]]) -> Iterator[Answer]:
    """Each answer as soon as all before it are in."""
    early: dict[int, Answer] = {}
    due = 0
    for index, answer in answers:
        early[index] = answer
        while due in early:
            yield early.pop(due)
            due += 1


class _Executor(Pool, ABC):
    """Local processes and Dask each have their own kind of future, with the same two methods."""

    def start(self, job: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[tuple[int, Answer]]:
        waiting, finished, running = enumerate(tasks), SimpleQueue[Any](), dict[Any, int]()

        def top_up() -> None:
            for index, task in islice(waiting, _JOBS_IN_FLIGHT - len(running)):
                with held_back():  # Or Ctrl-C could hit a worker halfway through its start.
                    running[future := submit(task)] = index
                future.add_done_callback(finished.put)

        def answers() -> Iterator[tuple[int, Answer]]:
            with self._explaining_losses():
                while running:
                    with suppress(Empty):  # Windows lets no Ctrl-C into a wait without an end.
                        future = finished.get(timeout=0.5)
                        yield running.pop(future), future.result()
                        top_up()

        with self._explaining_losses():
            submit = self._submitter(job)
            top_up()
        return answers()

    @abstractmethod
    def _submitter(self, job: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """The function that takes a task and returns a future."""

    @abstractmethod
    def _explaining_losses(self) -> AbstractContextManager[None]: ...


class _Processes(_Executor):
    def __init__(self, executor: ProcessPoolExecutor, size: int) -> None:
        self._executor, self.size = executor, size

    def _submitter(self, job: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return partial(self._executor.submit, job)

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        try:
            yield
        except BrokenExecutor as error:
            raise ChildProcessError(
                "a worker process died. If it ran out of memory, use fewer workers. "
                'A script must start its work under `if __name__ == "__main__":`.'
            ) from error


class _Cluster(_Executor):
    """Dask gives the jobs of a worker that dies to another one, and keeps them while there is none."""

    def __init__(self, client: "Client", address: str, rules: Rules) -> None:
        self._client, self._address, self._rules = client, address, rules
        self.size = sum(threads_by_worker(client).values())
        if not self.size:
            logging.getLogger("trustmesh").warning("The Dask cluster at %s has no workers yet. Waiting.", address)

    def _submitter(self, job: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A job may hold a large network, so it is sent once and not with each task."""
        sent = self._client.submit(pickle.loads, pickle.dumps(job), key=f"trustmesh-job-{uuid4().hex}")
        return lambda task: self._client.submit(
            partial(_checked, self._rules), sent, task, key=f"trustmesh-{uuid4().hex}"
        )

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        from distributed import KilledWorker

        cluster = f"the Dask cluster at {self._address}"
        try:
            yield
        except KilledWorker as error:
            raise ConnectionError(f"{cluster} dropped a job, since each worker that took it died.") from error
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise ConnectionError(f"{cluster} dropped a job. Most likely its scheduler is gone.") from error
            raise


@contextmanager
def _dask_cluster(address: str, scenarios: Iterable[Scenario]) -> Iterator[Pool]:
    rules = {module: code for scenario in scenarios for module, code in fingerprints(scenario.model_dump()).items()}
    with connect(address) as client:
        for answer in ask_workers(client, check_rules, rules).values() if rules else ():
            if isinstance(answer, InputError):
                raise answer
        yield _Cluster(client, address, rules)


def _checked(rules: Rules, job: Callable[[Task], Answer], task: Task) -> Answer:
    """A worker may have joined since the cluster was checked."""
    check_rules(rules)
    return job(task)


@contextmanager
def _local_processes(count: int, start_method: str) -> Iterator[Pool]:
    """Workers live while this end of a pipe is open, so none outlasts us, even if we are killed."""
    if sys.platform == "win32":
        count = min(count, _MAX_PROCESSES_ON_WINDOWS)
    context = get_context(start_method)
    watched, lifeline = context.Pipe(duplex=False)
    with held_back():  # Or Ctrl-C could leave a semaphore behind.
        executor = ProcessPoolExecutor(count, context, _exit_when_closed, (watched, lifeline))
    with executor, watched, lifeline:
        if start_method == "fork":
            with held_back():
                executor.submit(int)  # The first job makes all the forks, and later there may be threads.
        yield _Processes(executor, count)


def _exit_when_closed(watched: Any, lifeline: Any) -> None:
    def watch() -> None:
        with suppress(BrokenPipeError):  # How Windows reports that the other end closed.
            watched.poll(None)
        os._exit(1)

    lifeline.close()  # A fork has it whether it is handed over or not.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
