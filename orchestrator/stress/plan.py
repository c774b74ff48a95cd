"""The means of planning one fault of a history."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...consensus.quantities import UNNAMED
from .fleet import Fleet
from .intruders import Intruder
from .robot import Robot


@dataclass
class Plan:
    """What a kind of fault works with. Each has dice of its own, so that leaving one out changes no other."""

    fleet: Fleet
    dice: random.Random
    period: float
    calm: float
    """When the faults stop."""

    def robot(self) -> Robot:
        return self.dice.choice(list(self.fleet.honest.values()))

    def link(self) -> tuple[Robot, str]:
        """One end of a link between honest robots, and the other's name."""
        honest = self.fleet.honest
        name, neighbor = self.dice.choice([link for link in self.fleet.links if honest.keys() >= set(link)])
        return honest[name], neighbor

    def reading(self, robot: Robot) -> Any:
        """For some of its quantities, if they have names."""
        layout, dice = robot.config.layout, self.dice
        table = {
            name: [dice.uniform(*((0, 360) if it.is_angle else self.fleet.input_range)) for _ in range(it.dimensions)]
            for name, it in layout.quantities.items()
        }
        return (
            dict(dice.sample(list(table.items()), dice.randint(1, len(table)))) if layout.is_named else table[UNNAMED]
        )

    def moment(self) -> float:
        return self.dice.uniform(self.period, max(0.9 * self.calm, self.period))

    def during(self, what: str, begin: Callable[[], object], end: Callable[[], object]) -> str:
        """For anything from a round to a hundred and more."""
        start = self.moment()
        stop = max(min(start + self.period * 150 ** self.dice.random(), self.calm), start)
        self.at(start, what, begin)
        self.at(stop, f"over: {what}", end)
        return f"{what}, from {start:.1f} s to {stop:.1f} s"

    def onward(self, what: str, begin: Callable[[], object]) -> str:
        """From some moment, and with no planned end."""
        self.at(start := self.moment(), what, begin)
        return f"{what}, from {start:.1f} s"

    def at(self, time: float, what: str, action: Callable[[], object]) -> None:
        self.fleet.clock.at(time, self.fleet.record, what)
        self.fleet.clock.at(time, action)

    def new_name(self, name: str) -> str:
        while any(name == robot.name or name in robot.config.neighbors for robot in self.fleet.robots.values()):
            name += "'"
        return name

    def intruder(self, kind: type[Intruder], *, sorts_first: bool | None = None) -> tuple[Intruder, Robot]:
        first = self.dice.random() < 0.5 if sorts_first is None else sorts_first
        name, victim = self.new_name(f"{'!' if first else '~'}{kind.__name__.lower()}"), self.robot()
        return kind(name, victim, self.fleet, self.dice), victim
