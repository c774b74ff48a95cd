"""The outcome of one or many runs, and the verdict on it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from ...consensus.arrays import Floats, Indices
from ..scenario import Scenario
from .metrics import METRICS, OUTCOMES, UNSETTLED

FORMAT_VERSION = 1

Verdict = Literal["agreed", "displaced", "unsettled", "incomplete"]
MEANINGS: dict[Verdict, str] = {
    "agreed": "The honest agents agree, and on the right value.",
    "displaced": "The honest agents agree, but on a wrong value.",
    "unsettled": "The honest agents do not agree yet. More rounds may help.",
    "incomplete": "The run ended early, or lost an honest agent. Its finished rounds are saved.",
}

# A run this many tolerances from the nominal value was captured, and no mean over runs may hide that.
_CAPTURED = 5


class Tracking(NamedTuple):
    """How a run did over time, where inputs change or agents move and so the last round says little."""

    rounds: range
    """The last round of each time step; without a series, the second half of the run."""
    means: dict[str, Floats]
    """Each metric's mean over those rounds, for every run."""


@dataclass(frozen=True, kw_only=True)
class Result:
    """What happened in one or many runs.

    `metrics` and `final` are keyed by the names of the [metrics](reference/results.md#metrics).
    """

    scenario: Scenario
    """The scenario that was run."""
    names: list[str]
    """The agents, in the order that the arrays use."""
    links: int
    """The number of linked pairs of agents."""
    metrics: dict[str, Floats]
    """Each of shape (rounds,): a column of `metrics.csv`, which is the mean over the runs in every finished round."""
    final: dict[str, Floats]
    """Each of shape (runs,): the metric in the last finished round of every run."""
    settled_rounds: Indices
    """(runs,): the paper's T_f, the round from which every link is classified rightly, or -1 if there is none."""
    seconds: float
    """How long the runs took."""
    complete: bool = True
    """False if it ended early or lost an honest agent."""
    recording: "Recording | None" = None
    """Every round of run 0, with `record=True`."""
    tracking: Tracking | None = None
    """The metrics over time, where inputs change or agents move."""

    @property
    def rounds(self) -> int:
        """The number of finished rounds."""
        return len(self.metrics["spread"])

    @property
    def runs(self) -> int:
        """The number of runs."""
        return len(self.settled_rounds)

    @property
    def settled_round(self) -> int | None:
        """The median T_f, the later of the middle two; None unless more than half of the runs settled."""
        settled = np.sort(self.settled_rounds[self.settled_rounds != UNSETTLED])
        return int(settled[self.runs // 2]) if len(settled) > self.runs // 2 else None

    @property
    def judged(self) -> dict[str, Floats]:
        """Each metric as the verdict takes it, for every run."""
        return self.tracking.means if self.tracking else self.final

    @property
    def run_verdicts(self) -> list[Verdict]:
        """The verdict on each run."""
        runs = zip(self.judged["spread"], self.judged["deviation"], self.final["deviation"], strict=True)
        return [self._judge(*run) for run in runs]

    @property
    def verdict(self) -> Verdict:
        """The [verdict](reference/results.md#the-verdict): `agreed`, `displaced`, `unsettled` or `incomplete`.

        It judges the mean over the runs, except that one captured run rules out `agreed`.
        """
        if not self.complete:
            return "incomplete"
        worst = self.final["deviation"].max()
        if not self.tracking:
            return self._judge(self.metrics["spread"][-1], self.metrics["deviation"][-1], worst)
        spreads, deviations = self.tracking.means["spread"], self.tracking.means["deviation"]
        return self._judge(spreads.mean(), deviations.mean(), max(worst, deviations.max()))

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return {
            "format_version": FORMAT_VERSION,
            "verdict": self.verdict,
            "agents": len(self.names),
            "links": self.links,
            "rounds": self.rounds,
            "runs": self.runs,
            "rounds_per_second": self.rounds * self.runs / self.seconds if self.seconds else 0.0,
            "settled_round": self.settled_round,
            **{name: float(self.metrics[name][-1]) if self.rounds else None for name in OUTCOMES},
            "run_verdicts": dict(Counter(self.run_verdicts)) if self.complete else {},
            **({"tracking": _tracking_summary(self.tracking)} if self.tracking else {}),
        }

    def _judge(self, spread: float, deviation: float, worst: float) -> Verdict:
        tolerance, width = self.scenario.verdict, self.scenario.values.range.width
        if not spread <= tolerance.spread * width:
            return "unsettled"
        allowed = tolerance.deviation * width
        return "agreed" if deviation <= allowed and worst / _CAPTURED <= allowed else "displaced"


def _tracking_summary(tracking: Tracking) -> dict[str, float]:
    return {"rounds": len(tracking.rounds), **{name: float(tracking.means[name].mean()) for name in OUTCOMES}}


@dataclass(frozen=True, kw_only=True)
class Recording:
    """One run in full. Agents are numbered as in `Result.names`."""

    values: Floats
    """(rounds, agents, dimensions), as sent; NaN while an agent is away."""
    malicious: np.ndarray
    """(rounds, agents): whether the agent is malicious."""
    attacking: np.ndarray
    """(rounds, agents): whether it attacks in that round."""
    observer: Indices
    """(links,): the number of the agent that listens on each link of `scores` and `trusted`."""
    neighbor: Indices
    """(links,): the number of the agent that sends on it."""
    scores: Floats
    """(rounds, links): the score, or NaN where it is missing."""
    trusted: np.ndarray
    """(rounds, links): whether the observer trusts the neighbor."""
    nominal: Floats
    """(dimensions,): the value that the honest agents should reach, as of the last round."""
    nominals: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """(rounds, dimensions): the same in every round. By default it repeats `nominal`."""

    def __post_init__(self) -> None:
        if not np.size(self.nominals):
            object.__setattr__(self, "nominals", np.tile(self.nominal, (len(self.values), 1)))


def by_metric(table: Floats) -> dict[str, Floats]:
    return dict(zip(METRICS, table.T, strict=True))
