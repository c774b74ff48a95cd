"""Several runs of an experiment, laid side by side as one large network that advances in lockstep."""

import numpy as np

from ...common.errors import InputError
from ...consensus import Judgment
from ...consensus.arrays import Flags, Floats, Indices
from ...consensus.attacks import Adversaries
from ...consensus.honest_agents import HonestAgents
from ...consensus.scores import Sightings
from ..results.metrics import RoundMetrics, Snapshot
from ..scenario import Experiment
from ..scenario.attack_groups import AttackGroup
from ..scenario.side_channel import SideChannel
from .bulk import BulkLinks, gather


class _Wiring:
    """Where a set of agents and their links are, when agent a of run r is row r * agents + a."""

    def __init__(self, experiment: Experiment, members: Indices, runs: range) -> None:
        agents = len(experiment.network.names)
        is_member = np.zeros(agents, dtype=np.bool_)
        is_member[members] = True
        arcs = experiment.network.arcs.of(is_member)
        copies = np.arange(len(runs))[:, None]
        self.rows = (copies * agents + members).ravel()
        self.senders = (copies * agents + arcs.neighbor).ravel()
        self.links = BulkLinks((copies * len(members) + members.searchsorted(arcs.observer)).ravel(), len(self.rows))
        self.receivers = self.rows[self.links.observer]
        self.adjacency = self.links.adder(self.senders, len(runs) * agents)
        self._loss = experiment.scenario.faults.loss
        self._deliveries = experiment.streams("loss", runs, arcs.observer * agents + arcs.neighbor)

    def heard(self, round: int) -> Flags:
        return self._deliveries.uniform(round) >= self._loss if self._loss else self.links.everything


class Batch:
    """Call `advance` once for each round."""

    def __init__(self, experiment: Experiment, runs: range) -> None:
        initial = experiment.initial_values(runs)
        self._experiment = experiment
        self._runs = runs
        self._round = -1
        self._nominal = experiment.nominal_values(initial, experiment.stays_honest)
        self._sent = initial.reshape(-1, initial.shape[2])
        self._sums = np.zeros_like(self._sent)
        self._attacking = np.zeros(len(self._sent), dtype=np.bool_)
        self._exposed = self._attacking.copy()
        self._positions = self._sent.copy()
        self._channel = SideChannel(experiment, runs)
        self._honest = _Wiring(experiment, np.flatnonzero(~experiment.network.malicious), runs)
        self._observers = HonestAgents(
            self._honest.links, experiment.protocol, experiment.scenario.values.range, self._sent[self._honest.rows]
        )
        self._attack_groups: list[tuple[_Wiring, Adversaries]] = []

    def advance(self) -> Floats:
        """Play the next round. Returns its metrics, a row for each run."""
        self._round += 1
        self._sent[self._honest.rows] = self._observers.values
        self._enlist()
        self._transmit()
        self._judgment = self._listen()
        runs = len(self._runs)
        self._metrics = self._round_metrics.measure(
            self._sent.reshape(runs, -1, self._sent.shape[1]),
            self._attacking.reshape(runs, -1),
            self._observers.trusted.reshape(runs, -1),
            self._nominal,
        )
        if np.isnan(self._metrics).any():
            raise InputError(
                f"protocol.update = {self._experiment.protocol.update!r} gave NaN before round {self._round}."
            )
        return self._metrics

    def snapshot(self) -> Snapshot:
        """The round just played, in the batch's first run."""
        agents, links = len(self._round_metrics.malicious), len(self._round_metrics.judged)
        evidence, threshold = self._judgment
        return Snapshot(
            round=self._round,
            metrics=self._metrics[0],
            nominal=self._nominal[0],
            values=self._sent[:agents].copy(),
            malicious=self._round_metrics.malicious,
            attacking=self._attacking[:agents].copy(),
            judged=self._round_metrics.judged,
            scores=self._scores[:links].copy(),
            trusted=self._observers.trusted[:links].copy(),
            evidence=evidence[:links].copy(),
            threshold=np.broadcast_to(threshold, evidence.shape)[:links].copy(),
        )

    def _enlist(self) -> None:
        experiment = self._experiment
        joining = [group for group in experiment.attack_groups if group.since == self._round]
        self._attack_groups += map(self._muster, joining)
        if joining or self._round == 0:
            malicious = experiment.malicious_in(self._round)
            self._round_metrics = RoundMetrics(experiment.network, malicious, np.ones_like(malicious))

    def _muster(self, group: AttackGroup) -> tuple[_Wiring, Adversaries]:
        experiment = self._experiment
        wiring = _Wiring(experiment, group.members, self._runs)
        streams = experiment.streams("attack", self._runs, group.members)
        value_range, initial = experiment.scenario.values.range, self._sent[wiring.rows]
        return wiring, Adversaries(wiring.links, group.attack, experiment.protocol, value_range, initial, streams)

    def _transmit(self) -> None:
        if self._channel.needs_positions:
            self._positions[:] = self._sent
        for wiring, adversaries in self._attack_groups:
            rows, move = wiring.rows, adversaries.move(self._round)
            self._sent[rows], self._attacking[rows], self._exposed[rows] = move.values, move.attacking, move.exposed
            if self._channel.needs_positions:
                self._positions[rows] = move.positions
        if self._observers.update.uses_sums and self._round >= self._experiment.protocol.first_update:
            self._sums += self._sent

    def _listen(self) -> Judgment:
        round, sent, honest = self._round, self._sent, self._honest
        for wiring, adversaries in self._attack_groups:
            own, heard = gather(sent, wiring.rows), wiring.heard(round)
            if heard is wiring.links.everything:
                adversaries.blend(own, wiring.adjacency @ sent, wiring.links.sum(heard))
            else:
                adversaries.listen(own, gather(sent, wiring.senders), heard)
        received = gather(sent, honest.senders)
        sightings = sum_gaps = None
        if self._channel.needs_positions:
            sightings = Sightings(self._positions[honest.receivers], self._positions[honest.senders], received)
        if self._observers.update.uses_sums:
            sum_gaps = gather(self._sums, honest.senders) - gather(self._sums, honest.receivers)
        exposed = gather(self._exposed, honest.senders)
        self._scores = self._channel.scores(round, self._channel.ranks(round), exposed, sightings)
        return self._observers.step(round, received, honest.heard(round), self._scores, sum_gaps)
