"""Several runs of an experiment, laid side by side as one large network that advances in lockstep."""

from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...consensus import Judgment
from ...consensus.arrays import Flags, Floats
from ...consensus.attacks import Adversaries, MirroredFlows, adversaries_for
from ...consensus.detectors.grouped import Grouped
from ...consensus.honest_agents import HonestAgents
from ...consensus.reach import Reach
from ...consensus.running_sums import RunningSums
from ...consensus.scores import Sightings
from ..results.metrics import RoundMetrics, Snapshot
from ..scenario import Experiment
from ..scenario.attack_groups import AttackGroup
from ..scenario.side_channel import SideChannel
from .bulk import gather
from .link_board import LinkBoard
from .offer_board import OfferBoard
from .wiring import Wiring


class _Attackers(NamedTuple):
    wiring: Wiring
    adversaries: Adversaries
    mirror: MirroredFlows | None
    per_neighbor: bool


class Batch:
    """Call `advance` once for each round."""

    def __init__(self, experiment: Experiment, runs: range) -> None:
        initial = experiment.initial_values(runs)
        self._experiment = experiment
        self._runs = runs
        self._round = -1
        self._solutions = experiment.solutions(initial, experiment.stays_honest)
        self._timeline, self._initial = experiment.timeline, initial
        self._away = np.zeros(initial.shape[1], dtype=np.bool_)
        self._sent = initial.reshape(-1, initial.shape[2]).copy()
        self._sums = RunningSums(experiment.protocol, self._sent.shape)
        self._attacking = np.zeros(len(self._sent), dtype=np.bool_)
        self._exposed = self._attacking.copy()
        self._positions = self._sent.copy()
        self._channel = SideChannel(experiment, runs)
        self._honest = Wiring(experiment, np.flatnonzero(~experiment.network.malicious), runs)
        links, rows, detector = self._honest.links, self._honest.rows, None
        if own := experiment.thresholds:
            detector = Grouped(links, own.protocols, np.tile(own.choices, len(runs))[rows])
        self._honest_agents = HonestAgents(
            links, experiment.protocol, experiment.scenario.values.range, self._sent[rows], detector
        )
        self._update = update = self._honest_agents.update
        if experiment.costs:
            costs = experiment.costs.of(~experiment.network.malicious)
            update.set_costs(costs, experiment.scenario.values.range)
        self._reach = Reach(len(self._honest.links), experiment.protocol) if self._timeline.changes_links else None
        self._attack_groups: list[_Attackers] = []
        directed_links = len(runs) * 2 * len(experiment.network.edges)
        self._offers = None
        if update.runs_free:
            self._offers = OfferBoard(len(self._sent), directed_links, initial.shape[2], experiment.budget)
        per_neighbor = any(group.attack.is_per_neighbor for group in experiment.attack_groups)
        self._board = LinkBoard(directed_links, initial.shape[2]) if per_neighbor else None

    def advance(self) -> Floats:
        """Play the next round. Returns its metrics, a row for each run."""
        self._round += 1
        self._sent[self._honest.rows] = self._honest_agents.values
        self._enlist()
        if self._timeline.changes:
            self._follow_timeline()
        self._transmit()
        self._judgment = self._listen()
        runs = len(self._runs)
        values = self._sent.reshape(runs, -1, self._sent.shape[1])
        self._nominal = self._round_metrics.nominal(self._solutions, values)
        self._metrics = self._round_metrics.measure(
            values,
            self._attacking.reshape(runs, -1),
            self._honest_agents.trusted.reshape(runs, -1),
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
            values=np.where(self._away[:, None], np.nan, self._sent[:agents]),
            malicious=self._round_metrics.malicious,
            attacking=self._attacking[:agents] & ~self._away,
            away=self._away,
            judged=self._round_metrics.judged,
            scores=self._scores[:links].copy(),
            trusted=self._honest_agents.trusted[:links].copy(),
            evidence=evidence[:links].copy(),
            threshold=np.broadcast_to(threshold, evidence.shape)[:links].copy(),
        )

    def _enlist(self) -> None:
        experiment = self._experiment
        joining = [group for group in experiment.attack_groups if group.since == self._round]
        self._attack_groups += [self._muster(part) for group in joining for part in experiment.by_protocol(group)]
        if joining or self._round == 0:
            malicious = experiment.malicious_in(self._round)
            self._round_metrics = RoundMetrics(experiment.network, malicious, np.ones_like(malicious))

    def _follow_timeline(self) -> None:
        experiment, timeline, round = self._experiment, self._timeline, self._round
        self._away = away = timeline.away(round)
        malicious, arcs = self._round_metrics.malicious, self._honest.arcs
        self._solutions = experiment.solutions(timeline.inputs(round, self._initial), ~malicious & ~away)
        honest, coming = self._honest_agents, timeline.inputs(round + 1, self._initial)
        self._update.set_inputs(coming.reshape(self._sent.shape)[self._honest.rows])
        if self._reach:
            in_reach, gone = timeline.in_reach(round, away, arcs), away[arcs.observer] | away[arcs.neighbor]
            self._reach.apply(honest, self._honest.in_every_run(in_reach), self._honest.in_every_run(gone))
            honest.admitted = ~self._reach.observing(round)
            self._round_metrics = RoundMetrics(experiment.network, malicious, ~away, in_reach)

    def _in_reach(self, wiring: Wiring) -> Flags:
        return wiring.in_every_run(self._timeline.in_reach(self._round, self._away, wiring.arcs))

    def _muster(self, group: AttackGroup) -> _Attackers:
        experiment = self._experiment
        wiring = Wiring(experiment, group.members, self._runs)
        streams = experiment.streams("attack", self._runs, group.members)
        value_range, initial = experiment.scenario.values.range, self._sent[wiring.rows]
        attack, protocol = group.attack, experiment.protocol_of(group.members[0])
        adversaries = adversaries_for(attack)(wiring.links, attack, protocol, value_range, initial, streams)
        if self._board and attack.is_per_neighbor:
            self._board.enlist(wiring, self._sums.totals)
        mirror = self._offers and MirroredFlows(wiring.links, initial.shape[1], self._update.link_weight())
        return _Attackers(wiring, adversaries, mirror, attack.is_per_neighbor)

    def _transmit(self) -> None:
        if self._channel.needs_positions:
            self._positions[:] = self._sent
        if self._offers:
            self._offers.post(self._honest, *self._update.link_offers())
        for wiring, adversaries, mirror, _ in self._attack_groups:
            rows, move = wiring.rows, adversaries.move(self._round)
            self._sent[rows], self._attacking[rows], self._exposed[rows] = move.values, move.attacking, move.exposed
            if self._channel.needs_positions:
                self._positions[rows] = move.positions
            if self._board and move.per_link:
                self._board.post(wiring, move.per_link, summed=self._sums.cover(self._round))
            if self._offers and mirror:
                self._offers.post(wiring, *mirror.link_offers())
        self._sums.add(self._round, self._sent)

    def _received(self, wiring: Wiring) -> Floats:
        received = gather(self._sent, wiring.senders)
        if self._board:
            self._board.correct(wiring, received, self._board.values)
        return received

    def _let_attackers_listen(self) -> None:
        sent, board = self._sent, self._board
        for wiring, adversaries, mirror, per_neighbor in self._attack_groups:
            own, heard = gather(sent, wiring.rows), wiring.heard(self._round)
            in_reach = self._reach and self._in_reach(wiring)
            if in_reach is not None:
                heard = heard & in_reach
            if heard is wiring.links.everything and not board:
                adversaries.blend(own, wiring.adjacency @ sent, wiring.links.sum(heard))
            else:
                adversaries.listen(own, self._received(wiring), heard)
            if self._offers and mirror:
                told = board.values[wiring.near_ends] if board and per_neighbor else wiring.links.spread(own)
                mirror.listen(told, self._received(wiring), heard, self._offers.read(wiring, heard))
                if in_reach is not None:
                    mirror.offered = in_reach

    def _listen(self) -> Judgment:
        self._let_attackers_listen()
        round, honest, board = self._round, self._honest, self._board
        received = self._received(honest)
        sightings = sum_gaps = None
        if self._channel.needs_positions:
            sightings = Sightings(self._positions[honest.receivers], self._positions[honest.senders], received)
            if board:
                board.correct(honest, sightings.sender, board.positions)
        if self._sums.cover(round):
            sums = gather(self._sums.totals, honest.senders)
            if board:
                board.correct(honest, sums, board.sums)
            sum_gaps = sums - gather(self._sums.totals, honest.receivers)
        exposed = gather(self._exposed, honest.senders)
        if board:
            board.correct(honest, exposed, board.exposed)
        self._scores = self._channel.scores(round, self._channel.ranks(round), exposed, sightings)
        arrived = honest.heard(round)
        if self._reach:
            absent = self._honest_agents.absent
            arrived, self._scores[absent] = arrived & ~absent, np.nan
        heard = self._honest_agents.usable(arrived, self._scores)
        offers = self._offers and self._offers.read(honest, arrived)
        return self._honest_agents.step(round, received, heard, self._scores, sum_gaps, offers, arrived)
