"""Finds, by simulation, the shortest observation window that keeps the deviation within a tolerance.

Each window tried gets a Clopper-Pearson upper bound on its failure probability. The allowed doubt is split
evenly over every window in range, tried or not. So all bounds hold at once, and the one that the search
ends on is as good as if it had been the only one, although the search chose it by looking at the same runs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...common.errors import InputError
from ..scenario import Scenario
from ..simulation import Workers
from ..simulation.simulate import MAX_RUNS

MAX_WINDOW = 1_000_000

# Windows tried side by side. A constant, so that the answer does not depend on the number of workers.
_PROBES = 2


@dataclass(frozen=True)
class Goal:
    """With this `confidence`, a run ends more than `deviation` off with probability at most `failure`."""

    deviation: float
    failure: float
    confidence: float
    longest: int

    def __post_init__(self) -> None:
        if not 0 < self.deviation < math.inf:
            raise InputError(f"--deviation {self.deviation:g}: it should be a number above 0.")
        for option, chance, example in (("failure", self.failure, 0.05), ("confidence", self.confidence, 0.95)):
            if not 0 < chance < 1:
                raise InputError(f"--{option} {chance:g}: it should be between 0 and 1, such as {example}.")
        if not 1 <= self.longest <= MAX_WINDOW:
            raise InputError(f"--longest {self.longest}: it should be between 1 and {MAX_WINDOW:,}.")
        if self._doubt_per_window < (1 - self.failure) ** MAX_RUNS:
            raise InputError(f"--failure {self.failure:g} would take more than {MAX_RUNS:,} runs to show. Raise it.")

    @property
    def _doubt_per_window(self) -> float:
        return (1 - self.confidence) / self.longest

    @property
    def fewest_runs(self) -> int:
        """With fewer, not even a window that never fails could be shown to meet the goal."""
        return math.ceil(math.log(self._doubt_per_window) / math.log1p(-self.failure))

    @property
    def usual_runs(self) -> int:
        """Enough for a window to pass with a few failed runs."""
        return min(2 * self.fewest_runs, MAX_RUNS)

    def failure_bound(self, failures: int, runs: int) -> float:
        from scipy.special import betainccinv

        return float(betainccinv(failures + 1, runs - failures, self._doubt_per_window)) if failures < runs else 1.0


@dataclass(frozen=True)
class Trial:
    """What the runs with one window showed."""

    window: int
    failures: int
    failure_bound: float
    mean_deviation: float
    meets_goal: bool


@dataclass(frozen=True)
class Plan:
    window: int | None
    """The shortest that was shown to meet the goal; None if none was."""
    rounds: int | None
    """The length of a run with that window."""
    runs: int
    trials: list[Trial]


def plan_window(scenario: Scenario, goal: Goal, workers: Workers, advance: Callable[[], None]) -> Plan:
    """Try windows 1, 4, 16, ... until one meets the goal, then close in on the shortest from below.

    Every window is followed by as many rounds of consensus as the scenario's own.
    """
    consensus_rounds = scenario.rounds - scenario.protocol.start
    if consensus_rounds < 1:
        raise InputError(f"rounds = {scenario.rounds} leaves no round after protocol.start. Raise it.")
    if workers.runs < goal.fewest_runs:
        raise InputError(
            f"--runs {workers.runs} cannot show a failure probability of {goal.failure:g}. "
            f"Use at least {goal.fewest_runs:,}."
        )
    trials: list[Trial] = []
    while windows := _next_windows(trials, goal.longest):
        changes = [{"protocol.start": window, "rounds": window + consensus_rounds} for window in windows]
        for window, result in zip(windows, workers.results(list(map(scenario.replace, changes)), advance), strict=True):
            deviations = result.final["deviation"]
            failures = int(np.count_nonzero(deviations > goal.deviation))
            bound = goal.failure_bound(failures, workers.runs)
            trials.append(Trial(window, failures, bound, float(deviations.mean()), bound <= goal.failure))
    best = _shortest_good(trials)
    return Plan(best, best and best + consensus_rounds, workers.runs, sorted(trials, key=lambda trial: trial.window))


def _shortest_good(trials: list[Trial]) -> int | None:
    return min((trial.window for trial in trials if trial.meets_goal), default=None)


def _next_windows(trials: list[Trial], longest: int) -> list[int]:
    tried, good = {trial.window for trial in trials}, _shortest_good(trials)
    if good is None:
        ladder = {min(4**step, longest) for step in range(longest.bit_length() + 1)}
        return sorted(ladder - tried)[:_PROBES]
    bad = max((window for window in tried if window < good), default=good)
    return sorted({bad + (good - bad) * step // (_PROBES + 1) for step in range(1, _PROBES + 1)} - tried)
