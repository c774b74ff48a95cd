"""Many seeds' histories, on many cores or machines, with a result that does not depend on how many."""

import hashlib
from bisect import insort
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ..pool import Pool
from ..scenario import Experiment
from .history import Histories, History

FORMAT_VERSION = 1

_SHOWN_LOG_LINES = 8


@dataclass
class Campaign:
    all_faults: bool
    failures: list[History] = field(default_factory=list)
    drawn: Counter[str] = field(default_factory=Counter)
    """How many histories had each kind of fault."""
    rounds: int = 0
    digests: dict[int, str] = field(default_factory=dict)

    def play(self, experiment: Experiment, seeds: range, pool: Pool) -> Iterator[History]:
        """The seeds that it does not have yet, each added as it finishes."""
        missing = (seed for seed in seeds if seed not in self.digests)
        for _, history in pool.start(partial(_job, Histories(experiment, self.all_faults)), missing):
            self.add(history)
            yield history

    def add(self, history: History) -> None:
        self.digests[history.seed] = history.digest
        self.drawn.update(history.faults.keys())
        self.rounds += history.rounds
        if history.problem:
            insort(self.failures, history, key=lambda failure: failure.seed)

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return {
            "format_version": FORMAT_VERSION,
            "seeds": len(self.digests),
            "all_faults": self.all_faults,
            "rounds": self.rounds,
            "digest": hashlib.sha256(repr(sorted(self.digests.items())).encode()).hexdigest(),
            "drawn": dict(sorted(self.drawn.items())),
            "failures": [
                {"seed": failure.seed, "check": problem.check, "detail": problem.detail, "faults": failure.faults}
                for failure in self.failures
                if (problem := failure.problem)
            ],
        }


def describe(history: History, *, whole: bool = False) -> str:
    """A history for people to read. Unless it is to be `whole`, it has only the agents' last lines of log."""
    earlier_log = () if whole else {*[entry for entry in history.timeline if entry.logged][:-_SHOWN_LOG_LINES]}
    lines = [f"{entry.time:9.1f} s  {entry.text}" for entry in history.timeline if entry not in earlier_log]
    outcome = f"fails the {history.problem.check} check: {history.problem.detail}" if history.problem else "passes"
    faults = [f"  {kind}: {what}" for kind, what in history.faults.items()] or ["  with no fault at all"]
    return "\n".join([f"seed {history.seed} {outcome}", *faults, *lines])


def _job(histories: Histories, seed: int) -> History:
    return replace(histories.play(seed), timeline=[])  # A seed gives it back.
