"""Where a set of agents and their links are, in a batch of runs laid side by side."""

from functools import cached_property

import numpy as np

from ...consensus.arrays import Flags, Indices
from ..scenario import Experiment
from .bulk import BulkLinks


class Wiring:
    """Agent a of run r is row r * agents + a. Directed links are numbered likewise, in the order of `Network.arcs`."""

    def __init__(self, experiment: Experiment, members: Indices, runs: range) -> None:
        self._network = network = experiment.network
        self._faults = experiment.scenario.faults
        agents = len(network.names)
        is_member = np.zeros(agents, dtype=np.bool_)
        is_member[members] = True
        self.arcs = arcs = network.arcs.of(is_member)
        self._copies = copies = np.arange(len(runs))[:, None]
        self.rows = (copies * agents + members).ravel()
        self.senders = (copies * agents + arcs.neighbor).ravel()
        self.links = BulkLinks((copies * len(members) + members.searchsorted(arcs.observer)).ravel(), len(self.rows))
        self.receivers = self.rows[self.links.observer]
        self.adjacency = self.links.adder(self.senders, len(runs) * agents)
        self._deliveries = experiment.streams("loss", runs, arcs.observer * agents + arcs.neighbor)

    def heard(self, round: int) -> Flags:
        return self._faults.delivers(self._deliveries.uniform(round)) if self._faults.loss else self.links.everything

    def in_every_run(self, per_arc: Flags) -> Flags:
        return np.tile(per_arc, len(self._copies))

    @cached_property
    def near_ends(self) -> Indices:
        """The number of each link among all directed links."""
        return self._numbers(self.arcs.observer, self.arcs.neighbor)

    @cached_property
    def far_ends(self) -> Indices:
        """The number of each link's opposite direction."""
        return self._numbers(self.arcs.neighbor, self.arcs.observer)

    def _numbers(self, observer: Indices, neighbor: Indices) -> Indices:
        arcs, agents = self._network.arcs, len(self._network.names)
        within_run = (arcs.observer * agents + arcs.neighbor).searchsorted(observer * agents + neighbor)
        return (self._copies * len(arcs.observer) + within_run).ravel()
