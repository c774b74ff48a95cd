"""Minimizes the sum of the agents' costs F_i. The flows of `flow` are the dual variables of decentralized ADMM.

Links are offered, dropped and held to a budget as under `flow`. For each new message on an active link:

    f_ij <- smaller(f_ij, -f_ji) + rho (x_j - x_i)
    m_ij <- (x_i + x_j) / 2
    x_i  <- argmin over x of  F_i(x) - x · sum of f_ij + sum of rho |x - m_ij|²

At rest the values are equal, each agent's gradient is the sum of its flows, and the flows cancel in pairs. So the
gradients add up to 0, whatever rho is. Without a cost, F_i(x) = |x - u_i|² / 2, and the minimum is the mean input.

In lockstep this is the iteration of Shi, Ling, Yuan, Wu and Yin (2014). That it also converges under loss, delay and
unequal periods, and against the edge of the range, is measured, not proven.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...common.troubles import Code, Trouble
from ..arrays import Flags, Floats, Indices
from ..cost_batch import CostBatch, Costs, CostsOfInputs, mean_curvature
from ..links import Links
from ..protocol import Protocol
from ..settings import MAX_RHO, MIN_RHO, ValueRange
from .base import Exchange, Goal, Offers, Terms
from .creep_watch import ROUNDS_BETWEEN_LOOKS, CreepWatch
from .flow import FLOW_FORMAT, Flow, Limits

DEFAULT_RHO_FACTOR = 0.5

_WEAKEST_LINK = 1e-6  # Of the agent's own rho. A neighbor's claim must not lead to a division by nearly 0.
_ROUNDING = 1e-9  # Of the range.
# Between kinks nothing but the links damps a swing. This tie to a running mean makes a median about four times faster.
_DRAG, _TRAIL_RATE = 0.1, 0.04
_SWING_ROUNDS = 30  # A value may overshoot to the edge of the range for this long before that is a trouble.
_AT_EDGE = Trouble(Code.AT_EDGE, "held at the edge of the range: the minimum may lie beyond low or high")
_CREEPING = Trouble(
    Code.CREEPING, "creeping toward a minimum that may be far off: scale the features alike, or lower rho"
)


def bounded_rho(factor: float, curvature: float) -> float:
    return min(max(factor * curvature, MIN_RHO), MAX_RHO)


class Admm(Flow, saves=f"{FLOW_FORMAT} midpoints anchored restraint rounds_restrained trail"):
    takes_costs = True

    def __init__(self, links: Links, protocol: Protocol, initial: Floats) -> None:
        super().__init__(links, protocol, initial)
        self._costs: Costs | None = None
        self._rho = self._rho_for(curvature=1)
        self._link_rho = np.full((len(links), 1), self._rho)
        self.midpoints = np.zeros_like(self.flows)
        self.anchored = np.zeros(len(links), dtype=np.bool_)
        """The links with a midpoint from their present spell of activity."""
        self.restraint = np.zeros_like(initial)
        """What the edge of the range takes off the sum of the flows: the multiplier of that constraint."""
        self.rounds_restrained = np.zeros(links.observers, dtype=np.int64)
        self.trail = initial.copy()
        self._creep = CreepWatch()
        self._curvature = 1.0
        self._gradients = np.zeros_like(initial)

    def step(self, exchange: Exchange) -> Floats:
        assert exchange.contact
        if exchange.round % ROUNDS_BETWEEN_LOOKS == 0 and self._costs:
            self._creep.look(exchange.values[0], exchange.contact.value_range.width)
        return super().step(exchange)

    def pulls(self, gaps: Floats, offers: Offers) -> Floats:
        return self._link_rho * gaps

    def shared_terms(self) -> Terms:
        return Terms(self._rho, self._costs is not None)

    def own_goal(self, trusted: int) -> Goal | None:
        return Goal("minimum", self._curvature, self._gradients[0].tolist()) if self._costs else Goal("mean")

    def own_troubles(self, names: Collection[str]) -> list[Trouble]:
        at_edge = self._costs is not None and self.rounds_restrained.item(0) > _SWING_ROUNDS
        return super().own_troubles(names) + [_AT_EDGE] * at_edge + [_CREEPING] * self._creep.creeping

    def uses_inputs(self) -> bool:
        return not isinstance(self._costs, CostBatch)

    def set_costs(self, costs: Costs, value_range: ValueRange) -> None:
        """The flows stay, so a cost that changes a little moves the values a little."""
        self._costs, self._creep, self._weighed = costs, CreepWatch(), b""
        self._curvature = mean_curvature(self._batch(costs).costs, value_range.width)
        self._rho = self._rho_for(self._curvature)

    def copy_links(self, source: Any, sources: Indices, larger: Any) -> None:
        super().copy_links(source, sources, larger)
        self._costs, self._creep = source._costs, source._creep
        self._rho, self._curvature, self._gradients = source._rho, source._curvature, source._gradients

    def _weights(self, offers: Offers) -> Floats:
        """Both ends take the lower rho. So they need not agree, and a neighbor can only weaken its own link."""
        theirs = np.full(len(self.links), np.inf) if offers.rhos is None else offers.rhos
        self._link_rho = np.clip(theirs, _WEAKEST_LINK * self._rho, self._rho)[:, None]
        return self._link_rho

    def _rho_for(self, curvature: float) -> float:
        protocol = self.protocol
        return protocol.rho or bounded_rho(protocol.rho_factor or DEFAULT_RHO_FACTOR, curvature)

    def _batch(self, costs: Costs) -> CostBatch:
        return costs.of(self.initial) if isinstance(costs, CostsOfInputs) else costs

    def _next_values(self, exchange: Exchange, moving: Flags, limits: Limits, value_range: ValueRange) -> Floats:
        links, values = self.links, exchange.values
        own = links.spread(values)
        self.midpoints = np.where(moving[:, None], (own + exchange.received) / 2, self.midpoints)
        if limits:  # The tie to a midpoint pulls too, also between messages, and that counts against the budget.
            self.midpoints = self.midpoints.clip(
                *(own + (limit - self.flows) / (2 * self._link_rho) for limit in limits)
            )
        self.anchored = (self.anchored | moving) & self.active
        ties = 2 * self._link_rho * self.anchored[:, None]
        weights, force = links.sum(ties), links.sum(self.flows + ties * self.midpoints) - self.restraint
        if not self._costs:
            return self._restrain((self.initial + force) / (1 + weights), 1 + weights, value_range)
        # One more tie, to its own past, lets an agent without links find its own minimum, and damps one with kinks.
        costs, alone = self._batch(self._costs), weights == 0
        self.trail = np.where(alone, values, self.trail + _TRAIL_RATE * (values - self.trail))
        drag = np.where(alone, self._rho, _DRAG * weights * np.resize(costs.kinked, weights.shape))
        weights = weights + drag
        force = force + drag * self.trail
        solved = costs.prox(force / weights, weights)
        self._gradients = force + self.restraint - weights * solved  # The edge of the range counts as part of a cost.
        return self._restrain(solved, weights, value_range)

    def _restrain(self, solved: Floats, weights: Floats, value_range: ValueRange) -> Floats:
        """Keep values within the range, by one step of Dykstra's method a round.

        Clipping alone could come to rest at the edge although the minimum is inside. Flows that push far beyond the
        edge are what liars have built up, and are shed.
        """
        free = solved + self.restraint / weights
        clipped = value_range.clip(free)
        self.restraint = weights * (free - clipped)
        restrained = (np.abs(free - clipped) > _ROUNDING * value_range.width).any(axis=1)
        self.rounds_restrained = (self.rounds_restrained + 1) * restrained
        if np.count_nonzero(restrained):
            usual = weights * value_range.width
            self.restraint -= self._shed(self.restraint - np.clip(self.restraint, -usual, usual))
        return clipped
