"""What an agent computes in a round, honest or not: the one-row case of the rules that the simulator uses."""

import json
import math
from collections.abc import Collection, Mapping
from itertools import compress
from typing import Any

import numpy as np

from ...broker.messages import Curvature, Injection, Surroundings, Value
from ...common.troubles import Code, Trouble
from ...consensus import Cost, Judgment, Links, Protocol
from ...consensus.arrays import Flags, Floats
from ...consensus.attacks import Move
from ...consensus.budget import nearest_spent_budget
from ...consensus.cost_batch import CostBatch, Costs, check_cost
from ...consensus.freshness import MESSAGE
from ...consensus.honest_agents import HonestAgents
from ...consensus.quantities import UNNAMED, Amount
from ...consensus.reach import Reach
from ...consensus.running_sums import RunningSums
from ...consensus.updates import Offers
from ..config import BYTES_PER_NUMBER, AgentConfig
from .attacker import Attacker
from .context import Context
from .follower import Follower
from .inbox import Used
from .inputs import Inputs
from .peer import LinkState, Peer

_SPENT = Code.OVER_BUDGET, Code.NEIGHBOR_OVER_BUDGET


class Participant:
    """Call `open_round`, send the `message`, and call `close_round`. Arrays follow the order of `peers`."""

    def __init__(self, context: Context, boot: int) -> None:
        self._context = context
        config, start = context.config, context.layout.start(context.config.value)
        self._boot = boot if context.runs_free else None
        self.peers = {name: Peer(name, context) for name in config.neighbors}
        """The machine's other parts hold this same table, so it is never replaced."""
        self._links = Links.of_one_agent(len(self.peers))
        self._take_rules(HonestAgents(self._links, self._protocol(), config.range, np.array([start])))
        self._sums = RunningSums(config.protocol, (len(start),))
        self.inputs = Inputs(context) if context.runs_free else None
        """Any other agent has its input from the config, or from the testbed."""
        self._follower = self.inputs and Follower(context.layout, self.inputs)
        """None also for an agent with a cost."""
        self._reach: Reach | None = None
        self.round = 0
        self.message = Value(round=0, value=start)
        """The one for the open round."""
        self.troubles: list[Trouble] = []
        """Those that come from the update."""
        self._over_budget: int | None = None
        self.applied_input = self.update.initial
        """The one that its value was made of."""
        self.away = False
        """In a testbed: whether it has left the fleet, or has yet to join."""

        self.malicious = False
        self.move: Move | None = None
        """What a malicious agent did in this round."""
        self._attacker: Attacker | None = None

        self._set_costs(config.objective and config.objective.costs(np.array(start), config.range))

    @property
    def value(self) -> list[float]:
        return list(self.message.value) if self.malicious else self.honest.values[0].tolist()

    @property
    def values(self) -> dict[str, Amount | None]:
        """None for a quantity of which no reading has ever reached it, and for angles that cancel."""
        blank = self._follower.blank if self._follower else ()
        return self._context.layout.amounts(self.value) | dict.fromkeys(blank)

    @property
    def input(self) -> list[float]:
        return self.update.initial[0].tolist()

    @property
    def trusted(self) -> set[str]:
        return {name for name, trusted in zip(self.peers, self.honest.trusted.tolist(), strict=True) if trusted}

    def evidence(self) -> tuple[list[float], list[float]]:
        """The detector's evidence against each peer, and what that may not exceed."""
        evidence, threshold = self._judgment
        if isinstance(threshold, float):
            return evidence.tolist(), [threshold] * len(evidence)
        return evidence.tolist(), np.full(len(evidence), threshold).tolist()

    def take_readings(self, now: float) -> None:
        """For an agent that has `inputs`: call it before each `close_round`."""
        assert self.inputs
        changed = self.inputs.refresh(now)
        if self._follower:
            self.update.set_inputs(self._follower.input(self.honest.values[0])[None])
        elif changed and not self.inputs.lacking:
            self.update.set_inputs(self.inputs.readings[None])

    def set_cost(self, cost: Cost) -> None:
        check_cost(cost, np.array(self.value), self._config.range.width)
        self._set_costs(CostBatch([cost]))

    def heed(self, surroundings: Surroundings) -> None:
        """In a testbed whose inputs or links change: call it before each `close_round`."""
        self.away = surroundings.away
        if surroundings.input:
            self.update.set_inputs(np.array([surroundings.input]))
        if surroundings.out_of_reach is not None:
            out_of_reach, gone = set(surroundings.out_of_reach), set(surroundings.gone)
            for name, peer in self.peers.items():
                peer.in_reach = name not in out_of_reach
            self._reach = self._reach or Reach(len(self.peers), self._config.protocol)
            self._reach.apply(self.honest, ~self._among(out_of_reach), self._among(gone))

    def rewire(self, names: list[str], pardoned: Collection[str]) -> list[Peer]:
        """Have exactly these peers, in this order. Returns those that start afresh: the new and the `pardoned`."""
        known = {name: peer.pardoned() if name in pardoned else peer for name, peer in self.peers.items()}
        places = {name: at for at, name in enumerate(known) if name not in pardoned}
        self.peers.clear()
        self.peers.update((name, known.get(name) or Peer(name, self._context)) for name in names)
        self._links = Links.of_one_agent(len(names))
        self._take_rules(self.honest.rewired(np.array([places.get(name, -1) for name in names])))
        if self._attacker:
            self._attacker = self._new_attacker(self._attacker.injection)
        return [peer for name, peer in self.peers.items() if name not in places]

    def follow_settings(self, *, keep_evidence: bool) -> None:
        """After the context has a new config. Without the evidence, those that were not trusted start as strangers."""
        trusted, excluded = self.trusted, np.array([peer.state is LinkState.EXCLUDED for peer in self.peers.values()])
        self._take_rules(
            self.honest.resettled(self._protocol(), self._config.range, None if keep_evidence else excluded)
        )
        self._announce_terms()
        for name, peer in self.peers.items():
            peer.follow_settings()
            peer.scored_rounds *= keep_evidence or name in trusted
        if self.inputs:
            self.inputs.follow_settings()

    def part_with(self, absent: Collection[str], dismissed: Collection[str]) -> None:
        """These peers are no neighbors now. Those that the operator has `dismissed` leave nothing behind to fade."""
        self.honest.absent = self._among(absent)
        self.update.forget_links(self._among(dismissed))

    def open_round(self) -> None:
        """What is sent follows from the saved state alone, so a restart repeats it exactly."""
        context, round, attacker = self._context, self.round, self._attacker
        if (injection := context.control.injection) and round >= injection.since:
            attacker = self._obey(injection)
        self.move = move = attacker and attacker.adversary.move(round)
        value = (move.values if move else self.honest.values)[0]
        fields: dict[str, Any] = {"round": round, "value": value.tolist()}
        if self._sums.cover(round):
            self._sums.add(round, value)
            fields["sum"] = self._sums.totals.tolist()
        if self.update.runs_free:
            offered, flows = ((attacker and attacker.mirror) or self.update).link_offers()
            offers = list(zip(self.peers, flows.tolist(), offered.tolist(), strict=True))
            fields["flows"], fields["boot"] = {name: flow for name, flow, made in offers if made}, self._boot
            fields["hops"] = self._follower and self._follower.report()
            if self._shares_curvature() and not attacker and (claim := self.update.shared_curvature()):
                fields["curvature"] = Curvature(root=claim[0], factor=claim[1])
            if context.layout.budget is not None:
                fields["fading"] = {name: flow for name, flow, made in offers if not made and any(flow)} or None
                fields["over_budget"] = self._over_budget
        elif context.settings:
            offsets = {name: it.alignment and it.alignment.offset for name, it in self.peers.items() if it.present}
            fields["offsets"] = {name: offset for name, offset in offsets.items() if offset} or None
        if context.settings:
            fields["settings"] = context.settings.own
        if attacker and move:
            fields["tailored"] = attacker.tailor(round, move, self.peers)
        self.message = Value(**fields)

    def close_round(self, used: Used, scores: list[list[float]]) -> None:
        """`scores` has more than one row if a link had more than one score in this round."""
        heard = np.array([message is not None for message in used])
        sent = self.message.value
        received = np.array([message.value if message else sent for message in used])
        offers = self._offers(used) if self.update.runs_free else None
        if (attacker := self._attacker) and self.move:
            attacker.listen(self.move, received, heard, offers)
            if attacker.mirror and self._reach:
                attacker.mirror.offered = ~self.honest.absent
        else:
            if self._follower and offers and (idle := self._idle_links(self._follower, used)) is not None:
                received, offers = np.where(idle, sent, received), offers._replace(flows=offers.flows * ~idle)
            self._judge_and_update(used, received, heard, scores, offers)
            if self._follower:
                self._follow(self._follower, used)
        self.round, self.applied_input = self.round + 1, self.update.initial

    def review_peers(self) -> bool:
        """After `close_round`: give each peer its new state. Returns whether any has changed."""
        if self.malicious:  # It judges nobody.
            self.troubles, self._over_budget = [], None
            return False
        (evidence, thresholds), observing, trusted = self.evidence(), self._observing(), self.honest.trusted.tolist()
        in_use = self.update.links_in_use() if self.update.runs_free else None
        freshness, changed = self.honest.freshness, False
        active = trusted if in_use is None else in_use.tolist()
        patience = freshness.allowance()[MESSAGE].tolist() if freshness.is_stretched() else None
        for at, peer in enumerate(self.peers.values()):
            peer.patience = patience[at] if patience else self.update.protocol.patience
            if evidence[at] > thresholds[at]:
                # At its first score, Algorithm 1 has a threshold of 0 and trusts the best link alone.
                judged = LinkState.OBSERVING if observing[at] and min(thresholds) <= 0 else LinkState.EXCLUDED
            elif not trusted[at]:
                judged = LinkState.UNSCORED
            elif observing[at]:
                judged = LinkState.OBSERVING
            else:
                judged = LinkState.ACTIVE if active[at] else LinkState.ONE_WAY
            changed |= peer.review(self.round, judged, trusted[at])
        self.troubles = self.update.own_troubles(self.peers)
        if self.troubles and any(trouble.code in _SPENT for trouble in self.troubles):
            self._over_budget = 0
        elif self._context.layout.budget is not None:
            reports = {name: peer.over_budget for name, peer in self.peers.items() if peer.state is LinkState.ACTIVE}
            self._over_budget, elsewhere = nearest_spent_budget(reports)
            self.troubles += elsewhere
        if self._follower:
            self.troubles += self._follower.troubles(self.honest.values[0])
        return changed

    def state(self) -> dict[str, Any]:
        """Everything needed to go on from the start of the current round."""
        state: dict[str, Any] = {"round": self.round, "sum": self._sums.totals.tolist()}
        if not self._context.is_testbed:
            state["score_counts"] = [peer.scored_rounds for peer in self.peers.values()]
        if self.inputs:
            state["readings"] = self.inputs.state()
        if self._follower:
            state["hops"] = self._follower.hops.tolist()
        if self._reach:
            state["reach"] = self._reach.state()
        if self._attacker:
            return state | self._attacker.state()
        return state | {"observers": self.honest.state(), "peers": [peer.saved() for peer in self.peers.values()]}

    def restore(self, saved: Mapping[str, Any]) -> None:
        peers = self.peers.values()
        self.round, self._sums.totals = saved["round"], np.array(saved["sum"], dtype=np.float64)
        for peer, count in zip(peers, saved.get("score_counts", ()), strict=False):
            peer.scored_rounds = count
        if "reach" in saved:
            self._reach = Reach(len(peers), self._config.protocol)
            self._reach.restore(saved["reach"])
        if "adversary" not in saved:
            self.honest.restore(saved["observers"])
            self.honest.values = self._config.range.clip(self.honest.values)
            self._restore_readings(saved)
            self.applied_input = self.update.initial
            for peer, entry in zip(peers, saved["peers"], strict=True):
                peer.restore(entry)
            return
        self._obey(Injection.model_validate(saved["injection"])).restore(saved)
        for peer in peers:  # A malicious agent saves nothing of them.
            peer.round_inbox.start_over(self.round - 1, saved["sum"])

    @property
    def _config(self) -> AgentConfig:
        return self._context.config

    def _protocol(self) -> Protocol:
        """For an agent that runs free, patience lasts a deadline at least."""
        config, protocol = self._config, self._config.protocol
        rounds = math.ceil(config.deadline / config.period - 1e-9) if self._context.runs_free else 0
        return protocol.model_copy(update={"patience": rounds}) if rounds > protocol.patience else protocol

    def _take_rules(self, honest: HonestAgents) -> None:
        self.honest, self.update = honest, honest.update
        self.update.set_budgets(self._context.layout.budget)
        self._judgment = Judgment(np.zeros(len(self.peers)), 0.0)
        self._conditions: list[tuple[bool, bool]] = []
        # In the field a neighbor can turn up at any time, so each link has an observation window of its own.
        self._has_windows = not self._context.is_testbed and honest.detector.uses_scores

    def _restore_readings(self, saved: Mapping[str, Any]) -> None:
        """Release 0.1.0 saved the one reading as the update's input."""
        if self.inputs:
            self.inputs.restore(saved.get("readings", {UNNAMED: {"value": self.input, "weight": None}}))
        if self._follower:
            self._follower.hops[:] = saved.get("hops", 0)

    def _idle_links(self, follower: Follower, used: Used) -> Flags | None:
        """An honest neighbor soon takes over the value. One that claims not to must not hide its gap for good."""
        if (idle := follower.idle(used)) is None:
            return None
        rows = zip(self.peers.values(), used, idle, strict=True)
        return idle & np.array([[not (message and row.any()) or peer.may_idle()] for peer, message, row in rows])

    def _follow(self, follower: Follower, used: Used) -> None:
        peers, honest = self.peers.values(), self.honest
        for peer, message in zip(peers, used, strict=True):
            peer.last_used = message or peer.last_used
        if not follower.has_all():
            sources = compress(peers, (honest.trusted & honest.admitted).tolist())
            honest.values = follower.follow(honest.values[0], [it.last_used for it in sources if it.last_used])[None]

    def _judge_and_update(
        self, used: Used, received: Floats, heard: Flags, scores: list[list[float]], offers: Offers | None
    ) -> None:
        honest, peers, sum_gaps = self.honest, self.peers.values(), None
        for earlier in scores[:-1]:
            honest.detector.observe(np.array(earlier))
        for peer, score in zip(peers, scores[-1] if self._has_windows else (), strict=False):
            peer.scored_rounds += score == score  # NaN is no score.
        observing = self._observing()
        conditions = [(peer.banned, not (new or peer.mismatch)) for peer, new in zip(peers, observing, strict=True)]
        if conditions != self._conditions:
            self._conditions = conditions
            honest.banned, honest.admitted = map(np.array, zip(*conditions, strict=True))
        if self._sums.cover(self.round):
            own = self._sums.totals
            sum_gaps = np.array([message.sum if message else own for message in used]) - own
        elif self._has_windows and not offers and any(observing):
            received[observing] = self.message.value
        latest, arrived = np.array(scores[-1]), heard
        if self._context.is_testbed:
            heard = honest.usable(heard, latest)
        elif None in used:
            arrived = np.array([peer.usable_in == self.round for peer in peers])
        self._judgment = honest.step(self.round, received, heard, latest, sum_gaps, offers, arrived)

    def _observing(self) -> list[bool]:
        """The links that are too new to move the value."""
        protocol = self._config.protocol
        if self._reach:
            return self._reach.observing(self.round).tolist()
        if self._has_windows and not self.update.uses_sums:
            return [peer.scored_rounds < protocol.start for peer in self.peers.values()]
        return [self.round < protocol.first_update] * len(self.peers)

    def _offers(self, used: Used) -> Offers:
        nothing = [0.0] * len(self.message.value)
        flows = [message and message.flow for message in used]
        compares_rho = self._context.settings and self._context.settings.own.rho
        claims = (peer.recent_inbox.curvature for peer in self.peers.values())
        return Offers(
            np.array([flow is not None for flow in flows]),
            np.array([flow or nothing for flow in flows]),
            np.array([message.degree or 0 if message else 0 for message in used], dtype=np.float64),
            np.array([peer.recent_inbox.rho for peer in self.peers.values()]) if compares_rho else None,
            np.array(self._shares(used)) if self._context.layout.budget is not None else None,
            not any(peer.minds_cuts and peer.state is LinkState.ACTIVE for peer in self.peers.values()),
            [it and (it.root, it.factor) for it in claims] if self._shares_curvature() else None,
        )

    def _shares_curvature(self) -> bool:
        """Only where it fits into a message, beside a flow for every neighbor."""
        if not (self._context.runs_free and self.update.takes_costs):
            return False
        size = self._context.layout.dimensions
        numbers = size * (size + 1) // 2 + size * (len(self.peers) + 1)
        return 400 + BYTES_PER_NUMBER * numbers + len(json.dumps([*self.peers])) + 4 * len(self.peers) < Value.max_bytes

    def _shares(self, used: Used) -> list[list[float]]:
        if self._context.runs_free:
            return [peer.shares.take() for peer in self.peers.values() if peer.shares]
        return [(message and message.share) or [math.inf] * (2 * len(self.message.value)) for message in used]

    def _among(self, names: Collection[str]) -> Flags:
        return np.array([name in names for name in self.peers])

    def _set_costs(self, costs: Costs | None) -> None:
        if costs:
            self.update.set_costs(costs, self._config.range)
            self._follower = None
        self._announce_terms()

    def _announce_terms(self) -> None:
        if settings := self._context.settings:
            settings.own.rho, settings.own.has_cost, settings.own.keeps_span = self.update.shared_terms()

    def _obey(self, injection: Injection) -> Attacker:
        earlier = self._attacker
        if earlier and (earlier.injection is injection or earlier.injection == injection):
            earlier.injection = injection
            return earlier
        self._attacker, self.malicious = self._new_attacker(injection), True
        if earlier:
            self._attacker.carry_on_from(earlier)
        return self._attacker

    def _new_attacker(self, injection: Injection) -> Attacker:
        value = self._attacker.adversary.cover if self._attacker else self.honest.values
        return Attacker(injection, self._config, self._links, value, self._sums.totals, self.update.link_weight())
