"""One round of a malicious agent: lie, or blend in."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..draws import Streams
from ..links import Links
from ..protocol import Protocol
from ..settings import ValueRange
from ..stateful import Stateful
from .schedules import find_schedule
from .settings import Attack


class Move(NamedTuple):
    """What a batch of agents transmits in one round."""

    values: Floats
    attacking: Flags
    exposed: Flags
    """The attacks that the side channel can sense."""
    positions: Floats
    """Where the side channel finds each sender, when values are positions. A liar stays where it was."""
    per_link: "Move | None" = None
    """The same with a row for each link, from attackers that treat each neighbor on its own."""


class Adversaries(Stateful, saves="schedule cover positions attacks"):
    """A batch of malicious agents that share an attack.

    Between attacks each sends the mean of what it and its neighbors sent in the round before.
    """

    def __init__(
        self,
        links: Links,
        attack: Attack,
        protocol: Protocol,
        value_range: ValueRange,
        initial: Floats,
        streams: Streams,
    ) -> None:
        self._links = links
        self._attack = attack
        self._range = value_range
        self._streams = streams
        self.schedule = find_schedule(attack.schedule)(attack, protocol)
        self.cover = initial.copy()
        self.positions = initial.copy()
        self.attacks = np.zeros(links.observers)

    def move(self, round: int) -> Move:
        move = self._move(round, self.cover, self.positions)
        self.positions = move.positions
        return move

    def _move(self, round: int, cover: Floats, positions: Floats) -> Move:
        position = round * (1 + self.cover.shape[1])  # A round owns one draw to decide, and one per dimension.
        chance = self.schedule.probability(round, self.attacks)
        if isinstance(chance, float) and not 0 < chance < 1:
            attacking = np.full(len(self.attacks), chance >= 1)
        else:
            attacking = self._streams.uniform(position) < chance
        self.attacks += attacking
        lying = attacking[:, None]
        values = np.where(lying, self._lie(round, position + 1), cover)
        if self.schedule.shows_in_scores:
            return Move(values, attacking, attacking, np.where(lying, positions, cover))
        return Move(values, attacking, np.zeros_like(attacking), values)

    def listen(self, sent: Floats, received: Floats, heard: Flags) -> None:
        """Work out the next round's cover from this round's values."""
        self.blend(sent, self._links.sum(received * heard[:, None]), self._links.sum(heard))

    def blend(self, sent: Floats, total_heard: Floats, count_heard: Floats) -> None:
        """`listen`, for a caller that has already added up what each agent heard."""
        self.cover = self._range.clip((sent + total_heard) / (count_heard + 1)[:, None])

    def _lie(self, round: int, position: int) -> Floats | float:
        low, high = self._range
        match self._attack.send:
            case "high" | "split":
                return high
            case "low":
                return low
            case "target":
                return np.asarray(self._attack.target, dtype=np.float64)
            case "random":
                return self._range.at(self._streams.vectors(position, self.cover.shape[1]))
            case "oscillate":
                return high if 2 * (round % self._attack.period) < self._attack.period else low
