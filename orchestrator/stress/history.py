"""One seed's history: a scenario's fleet goes through faults, and must be right once they have stopped."""

import math
import random
import traceback
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...broker import Endpoint
from ...broker.messages import Control, Injection
from ...consensus.attacks import find_schedule
from ..live.provision import agent_configs
from ..scenario import Experiment
from ..scenario.side_channel import SideChannel
from .checker import Checker, Problem
from .faults import KINDS, Kind, Plan, judges_scores
from .fleet import Entry, Fleet
from .robot import AgentCrashed
from .sensor import Hookup

# In rounds of the slowest agent:
_STEP = 20
_STEADY = 60  # The fleet is right for this long, which is more than it takes to drop a silent neighbor.
_STUCK = 1500  # Its error has not halved for this long.
_STUCK_UNPROMISED = 300  # The same, where the protocol is not expected to recover.
_STUCK_IF_SLOW = 100  # More for each multiple of the usual rounds that its world takes.
_LONGEST = 50_000


@dataclass(frozen=True)
class History:
    seed: int
    faults: dict[str, str]
    """What happened, by kind."""
    problem: Problem | None
    timeline: list[Entry]
    rounds: int
    digest: str


@dataclass(frozen=True)
class Histories:
    """The histories of one experiment: with the faults that its protocol promises to survive, or with `all_faults`."""

    experiment: Experiment
    all_faults: bool = False

    def play(self, seed: int, only: Collection[str] | None = None) -> History:
        """With `only`, it has exactly these kinds of fault in place of those that the seed draws."""
        experiment = self.experiment
        if only is None:
            is_allowed = Kind.applies_to if self.all_faults else Kind.is_promised_by
            allowed = [kind for kind in KINDS if is_allowed(kind, experiment.protocol)]
            only = [
                kind.name for kind in allowed if _dice(experiment, seed, f"draw {kind.name}").random() < kind.chance
            ]
        kinds = [kind for kind in KINDS if kind.name in only]
        withstands_attackers = bool(experiment.budget) or judges_scores(experiment.protocol)
        return _play(experiment, seed, kinds, attackers=self.all_faults or withstands_attackers)

    def shrink(self, seed: int) -> History:
        """A failing history without the faults that it does not need, to fail the same check."""
        failure = self.play(seed)
        for spared in list(failure.faults):
            shorter = self.play(seed, failure.faults.keys() - {spared})
            if shorter.problem and failure.problem and shorter.problem.check == failure.problem.check:
                failure = shorter
        return failure


def _play(experiment: Experiment, seed: int, kinds: list[Kind], *, attackers: bool) -> History:
    fleet = _build_fleet(experiment, seed)
    period = fleet.longest_period
    calm = period * experiment.scenario.rounds
    _enlist_attackers(experiment, fleet, seed, calm, wanted=attackers)
    checker = Checker(fleet)
    faults = {kind.name: kind.plan(Plan(fleet, _dice(experiment, seed, kind.name), period, calm)) for kind in kinds}
    fleet.clock.at(calm, fleet.record, "the passing faults are over")
    fleet.start(seed)
    stuck = _STUCK if all(kind.is_promised_by(experiment.protocol) for kind in kinds) else _STUCK_UNPROMISED
    try:
        problem = _endure(fleet, checker, calm) or _settle(fleet, checker, stuck)
        if not problem and fleet.uncaught:
            fleet.record("the members that were never caught leave")
            while fleet.uncaught:
                fleet.uncaught.popitem()[1]()
            problem = _settle(fleet, checker, stuck)
        for begin, end in fleet.sequels:
            if not problem:
                begin()
                problem = _settle(fleet, checker, stuck)
                end()
        problem = checker.growth() or problem
    except AgentCrashed as crash:
        place = traceback.extract_tb(crash.__cause__ and crash.__cause__.__traceback__)[-1]
        problem = Problem("crash", f"{crash} in {place.name}, line {place.lineno}")
    fleet.record(f"FAILED: {problem.detail}" if problem else "every check has passed")
    return History(seed, faults, problem, fleet.timeline, round(fleet.clock.now / period), fleet.net.digest.hexdigest())


def _endure(fleet: Fleet, checker: Checker, calm: float) -> Problem | None:
    while fleet.clock.now <= calm:
        fleet.clock.advance(_STEP * fleet.longest_period)
        if breach := checker.breach():
            return breach
    return None


def _settle(fleet: Fleet, checker: Checker, stuck: int) -> Problem | None:
    problem, best, patience = None, math.inf, stuck + _STUCK_IF_SLOW * (fleet.slowness - 1) + fleet.extra_rounds
    wrong_at = progress_at = spoken_at = 0
    for round in range(_STEP, int(_LONGEST * fleet.slowness), _STEP):
        fleet.clock.advance(_STEP * fleet.longest_period)
        if breach := checker.breach():
            return breach
        shortfall = checker.shortfall()
        if not (silence := shortfall and checker.silence(shortfall)):
            spoken_at = round
        elif round - spoken_at > _STEADY:
            return silence
        if shortfall:
            problem, wrong_at = shortfall, round
            if problem.size < best / 2:
                best, progress_at = problem.size, round
            if round - progress_at > patience:
                break
        elif round - wrong_at > _STEADY:
            return None
    return problem


def _dice(experiment: Experiment, seed: int, purpose: str) -> random.Random:
    return random.Random(f"{experiment.scenario.seed}/{seed}/{purpose}")


def _build_fleet(experiment: Experiment, seed: int) -> Fleet:
    """The scenario's network, as `deploy --field` would set it up. Inputs and sensors follow from the seed."""
    inputs, numbers = experiment.initial_values(range(seed, seed + 1))[0].tolist(), experiment.network.numbers
    configs = [
        config.model_copy(update={"value": inputs[numbers[config.name]], "state_file": "state.json"})
        for config in agent_configs(experiment, lambda user: Endpoint(), field=True)
    ]
    fleet, dice = Fleet(configs, _HonestScores(experiment, seed)), _dice(experiment, seed, "sensors")
    for name, robot in fleet.robots.items():
        assert robot.sensor
        robot.sensor.hookup, robot.sensor.lag = dice.choice(list(Hookup)), dice.random() * robot.config.period / 20
        robot.sensor.dice.seed(dice.random())
        if not experiment.stays_honest[numbers[name]]:
            del fleet.honest[name]
    return fleet


def _enlist_attackers(experiment: Experiment, fleet: Fleet, seed: int, calm: float, *, wanted: bool) -> None:
    """They follow the scenario until the faults stop, and from then on attack in every round.

    Under a budget, those that no detector can catch go on as they are.
    """
    for group in experiment.attack_groups:
        attack = group.attack.model_dump(exclude_none=True)
        is_hidden = not (judges_scores(experiment.protocol) and find_schedule(group.attack.schedule).shows_in_scores)
        for name in (experiment.network.names[member] for member in group.members):
            if not wanted:
                fleet.robots.pop(name, None)
            elif robot := fleet.robots.get(name):
                robot.reconfigure(allow_injection=True, state_file=None)
                robot.sensor = robot.sensor if group.since else None
                inject = partial(Injection, key=_dice(experiment, seed, f"attack {name}").getrandbits(64))
                robot.order(Control(injection=inject(attack=attack, since=group.since)))
                if is_hidden and fleet.budget:
                    fleet.uncaught[name] = robot.kill
                    continue
                fleet.liars.add(name)
                fleet.clock.at(calm, robot.order, Control(injection=inject(attack=attack | {"schedule": "always"})))


class _HonestScores:
    """Each link's scores as the scenario's side channel gives them, one after the other."""

    def __init__(self, experiment: Experiment, seed: int) -> None:
        network, trace = experiment.network, experiment.trace
        self._channel = SideChannel(experiment, range(seed, seed + 1))
        self._channel.loss = 0
        self._cycle = max(trace.by_round) + 1 if trace else None
        self._columns = {
            (network.names[observer], network.names[neighbor]): column
            for column, (observer, neighbor) in enumerate(zip(*network.watched, strict=True))
        }
        self._rows: list[list[float]] = []
        self._taken = Counter[tuple[str, str]]()

    def __call__(self, observer: str, neighbor: str) -> float:
        link, row = (observer, neighbor), self._taken[observer, neighbor]
        self._taken[link] += 1
        if row == len(self._rows):
            ranks = self._channel.ranks(row)
            round = row % self._cycle if self._cycle else row
            self._rows.append(self._channel.scores(round, ranks, np.zeros(len(ranks), np.bool_), None).tolist())
        return self._rows[row][self._columns.get(link, 0)]  # An intruder's link scores like the first.
