"""What changes during a run: the agents' inputs, who is there, and who is in reach of whom."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...consensus.arrays import Flags, Floats
from ..network import Arcs, Network
from .model import PRESENCE_ACTIONS, Event


class Passage(NamedTuple):
    """An agent joins or leaves, from `round` on."""

    round: int
    agent: int
    joins: bool


def passages_of(events: Iterable[Event], network: Network) -> list[Passage]:
    """In the order in which they happen."""
    passages = [
        Passage(event.round, network.number(name, f"faults.events.{index}.agents"), event.action == "join")
        for index, event in enumerate(events)
        if event.action in PRESENCE_ACTIONS
        for name in event.agents
    ]
    return sorted(passages, key=lambda passage: passage.round)


@dataclass(frozen=True)
class Timeline:
    """It is the same in every run of a scenario, like the graph."""

    network: Network
    series: Floats | None
    """(time steps, agents, dimensions)."""
    rounds_per_step: int
    scheduled: list[Passage]
    injected: tuple[Passage, ...] = ()

    @property
    def changes_links(self) -> bool:
        return bool(self.network.motion or self.scheduled or self.injected)

    @property
    def changes(self) -> bool:
        return self.series is not None or self.changes_links

    def with_injected(self, passages: Iterable[Passage]) -> Self:
        return replace(self, injected=tuple(passages))

    def inputs(self, round: int, initial: Floats) -> Floats:
        """Like `initial`, which is (runs, agents, dimensions). After the end of a series its last readings hold."""
        if self.series is None:
            return initial
        readings = self.series[min(round // self.rounds_per_step, len(self.series) - 1)]
        return np.where(np.isnan(readings), initial, readings)

    def away(self, round: int) -> Flags:
        """Who has left, or has yet to join. An agent whose first scheduled event is to join starts away."""
        away = np.zeros(len(self.network.names), dtype=np.bool_)
        for passage in reversed(self.scheduled):
            away[passage.agent] = passage.joins
        for passage in sorted([*self.scheduled, *self.injected], key=lambda passage: passage.round):
            if passage.round <= round:
                away[passage.agent] = not passage.joins
        return away

    def in_reach(self, round: int, away: Flags, arcs: Arcs) -> Flags:
        """The links that exist in `round`."""
        both_there, motion = ~(away[arcs.observer] | away[arcs.neighbor]), self.network.motion
        return both_there & motion.in_range(round, *arcs) if motion else both_there

    def events(self, round: int) -> list[tuple[str, str]]:
        """The action and the agent's name, for all that are scheduled to join or leave in `round`."""
        names = self.network.names
        return [("join" if joins else "leave", names[agent]) for at, agent, joins in self.scheduled if at == round]

    def judged_rounds(self, rounds: int) -> range:
        """The rounds that the verdict averages over. There are none if the last round says it all."""
        if self.series is not None:
            return range(self.rounds_per_step - 1, rounds, self.rounds_per_step)
        return range(rounds // 2, rounds) if self.network.motion else range(0)
