"""Attackers that treat each neighbor on its own: the paper's decisions f_mj(t) and values x_mj(t)."""

import numpy as np

from ..arrays import Flags, Floats
from ..draws import Streams
from ..links import Links
from ..protocol import Protocol
from ..settings import ValueRange
from .adversaries import Adversaries, Move
from .settings import Attack


class PerNeighborAdversaries(Adversaries, saves="schedule cover positions attacks last_heard"):
    """Each link has its own draws and its own count of attacks. A neighbor that is spared gets the cover."""

    def __init__(
        self,
        links: Links,
        attack: Attack,
        protocol: Protocol,
        value_range: ValueRange,
        initial: Floats,
        streams: Streams,
    ) -> None:
        super().__init__(links, attack, protocol, value_range, initial, streams.for_links(links))
        self._degrees = links.sum(np.ones(len(links)))[:, None]
        self._mean_sent = self.cover
        self.attacks = np.zeros(len(links))
        self.last_heard = links.spread(initial)

    def move(self, round: int) -> Move:
        """Where one value has to stand for all that an attacker sent, it is its first lie, or else its cover."""
        links, cover = self._links, self._links.spread(self.cover)
        each = self._move(round, cover, cover)  # It has to be where it tells those whom it spares.
        self._mean_sent = links.sum(each.values) / np.maximum(self._degrees, 1)
        lies = np.flatnonzero(each.attacking)
        liars, first = np.unique(links.observer[lies], return_index=True)
        values, positions = self.cover.copy(), self.cover.copy()
        values[liars], positions[liars] = each.values[lies[first]], each.positions[lies[first]]
        return Move(values, links.sum(each.attacking) > 0, links.sum(each.exposed) > 0, positions, each)

    def listen(self, sent: Floats, received: Floats, heard: Flags) -> None:
        self.last_heard = np.where(heard[:, None], received, self.last_heard)
        super().listen(self._mean_sent, received, heard)

    def _lie(self, round: int, position: int) -> Floats | float:
        if self._attack.send != "split":
            return super()._lie(round, position)
        middle = self._links.sum(self.last_heard) / np.maximum(self._degrees, 1)
        return np.where(self.last_heard < self._links.spread(middle), *self._range)


def adversaries_for(attack: Attack) -> type[Adversaries]:
    return PerNeighborAdversaries if attack.is_per_neighbor else Adversaries
