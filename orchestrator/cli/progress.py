"""A live run's progress in the terminal."""

import time
from collections import Counter

from rich.progress import Progress

from ..live.run_loop import Watcher
from ..live.runtime import Runtime
from ..results.metrics import Snapshot
from ..scenario import Experiment
from .console import status

_LINE_SECONDS = 2
_LINES_PER_EVENT = 10


class ProgressView(Watcher):
    """A bar on a terminal; elsewhere, such as in a container's log, a line now and then."""

    def __init__(self, bar: Progress, experiment: Experiment, runtime: Runtime) -> None:
        self._bar = bar
        self._runtime = runtime
        self._rounds = experiment.scenario.rounds
        self._parts = len(experiment.network.names) + 1
        self._task = bar.add_task("starting", total=self._parts, detail="")
        self._printed_at = time.monotonic()
        self._introduced = False
        self._events = Counter[tuple[int, str]]()

    def waiting(self, missing: list[str]) -> None:
        if not self._introduced:
            self._introduced = True
            status.print(f"Gathering {self._parts - 1:,} agents and the trust service on {self._runtime.label}.")
        joined = 0 if missing == ["the broker"] else self._parts - len(missing)
        shown = ", ".join(missing[:4]) + (f" and {len(missing) - 4} more" if missing[4:] else "")
        self._show("starting", joined, self._parts, f"waiting for {shown}")

    def round_finished(self, snapshot: Snapshot) -> None:
        excluded, missed, spread = snapshot.metrics[:3]
        detail = f"spread {spread:.2g}  excluded {excluded:.0%}  missed {missed:.0%}"
        self._show("round", snapshot.round + 1, self._rounds, detail)

    def event_logged(self, round: int, event: str, agent: str, detail: str) -> None:
        """A lost machine may take a thousand agents with it."""
        self._events[round, event] += 1
        if (count := self._events[round, event]) <= _LINES_PER_EVENT:
            status.print(" ".join(filter(None, [f"round {round}:", event, agent, detail])))
        elif count == _LINES_PER_EVENT + 1:
            status.print(f"round {round}: {event} of more agents; events.csv has them all.")

    def _show(self, stage: str, done: int, total: int, detail: str) -> None:
        self._bar.update(self._task, description=stage, completed=done, total=total, detail=detail)
        if self._bar.disable and time.monotonic() - self._printed_at > _LINE_SECONDS:
            self._printed_at = time.monotonic()
            status.print(f"{stage} {done}/{total}  {detail}")
