"""A virtual fleet, and the ground truth about it."""

import random
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from ...agents.config import AgentConfig
from ...consensus.budget import budget_of
from .clock import Clock
from .net import Net
from .robot import Robot
from .sensor import VirtualSensor


class Entry(NamedTuple):
    time: float
    text: str
    logged: bool
    """Whether an agent said it. Otherwise it was done to the fleet."""


class Fleet:
    """`honest_score` takes an observer and a neighbor. Nothing runs before `start`."""

    def __init__(self, configs: Iterable[AgentConfig], honest_score: Callable[[str, str], float]) -> None:
        self.clock = Clock()
        self.net = Net(self.clock)
        self.timeline: list[Entry] = []
        self._honest_score = honest_score
        self.robots: dict[str, Robot] = {}
        self.honest: dict[str, Robot] = {}
        for config in configs:
            self.add(config)
        config = next(iter(self.robots.values())).config
        self.input_range: tuple[float, float] = config.low, config.high
        """Of new readings that are not angles."""
        self.budget = budget_of(config.protocol)
        self.links = sorted({(name, other) for name, robot in self.robots.items() for other in robot.config.neighbors})
        """In both directions, as the scenario has them."""
        self.liars: set[str] = set()
        """The members that no honest agent may trust in the end."""
        self.unusable: set[frozenset[str]] = set()
        """Links between honest agents that cannot be trusted at both ends."""
        self.in_doubt: set[frozenset[str]] = set()
        """Links that a detector may or may not have excluded, for a freak score."""
        self.late: set[str] = set()
        """The robots that `start` leaves off."""
        self.uncaught: dict[str, Callable[[], None]] = {}
        """The members that only the budget holds back, and how each leaves once the fleet has settled."""
        self.sequels: list[tuple[Callable[[], None], Callable[[], None]]] = []
        """How each further trial begins and ends. They come one by one, each once the fleet has settled."""
        self.slowness, self.extra_rounds = 1.0, 0
        """How many times as long the fleet may need in this world, and how many rounds on top of that."""

    @property
    def longest_period(self) -> float:
        return max(robot.config.period for robot in self.honest.values())

    def start(self, seed: object = 0) -> None:
        """Each robot starts within its first period, so that their rounds are out of phase."""
        for name, robot in self.robots.items():
            if name not in self.late:
                self.clock.at(robot.config.period * random.Random(f"{seed}/start/{name}").random(), robot.start)

    def record(self, event: str, *, logged: bool = False) -> None:
        self.timeline.append(Entry(self.clock.now, event, logged))

    def add(self, config: AgentConfig) -> None:
        name = config.name

        def log(line: str) -> None:
            if name in self.honest:
                self.record(f"{name!r} logs: {line}", logged=True)

        sensor = VirtualSensor(partial(self._honest_score, name))
        self.robots[name] = self.honest[name] = Robot(config, sensor, self.clock, self.net, log)
