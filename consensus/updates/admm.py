"""Minimizes the sum of the agents' costs F_i. The flows of `flow` are the dual variables of decentralized ADMM.

Links are offered, dropped and held to a budget as under `flow`. For each new message on an active link:

    f_ij <- smaller(f_ij, -f_ji) + rho (x_j - x_i)
    m_ij <- (x_i + x_j) / 2
    x_i  <- argmin over x of  F_i(x) - x · sum of f_ij + sum of rho |x - m_ij|²

At rest the values are equal, each agent's gradient is the sum of its flows, and the flows cancel in pairs. So the
gradients add up to 0, whatever rho is. Without a cost, F_i(x) = |x - u_i|² / 2, and the minimum is the mean input.
For least squares in several unknowns rho is a matrix; see `curved_links`.

In lockstep this is the iteration of Shi, Ling, Yuan, Wu and Yin (2014). That it also converges under loss, delay and
unequal periods, and against the edge of the range, is measured, not proven.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...common.troubles import Code, Trouble
from ..arrays import Flags, Floats, Indices, some
from ..cost_batch import CostBatch, Costs, CostsOfInputs, mean_curvature
from ..links import Links
from ..protocol import Protocol
from ..quadratics import (
    MAX_CURVED_DIMENSIONS,
    Quadratics,
    compliance,
    if_least_squares,
    packed,
    squared,
    step_within,
    unpacked,
)
from ..settings import MAX_RHO, MIN_RHO, ValueRange
from .base import Exchange, Goal, Offers, Terms
from .creep_watch import ROUNDS_BETWEEN_LOOKS, CreepWatch
from .curved_links import CurvedLinks, learned
from .flow import FLOW_FORMAT, Flow, Limits

DEFAULT_RHO_FACTOR = 0.5

_WEAKEST_LINK = 1e-6  # Of the agent's own rho. A neighbor's claim must not lead to a division by nearly 0.
_ROUNDING = 1e-9  # Of the range.
# Between kinks nothing but the links damps a swing. This tie to a running mean makes a median about four times faster.
_DRAG, _TRAIL_RATE = 0.1, 0.04
# How many times the lower rho of its ends a matrix may be. Honest robots' features can differ by any factor. Under a
# budget no member may hold the fleet back, which a link that is far too stiff would.
_STIFFEST, _STIFFEST_UNDER_BUDGET = 1e20, 10
_DRAG_ALONE = 1e-6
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
        self._factor = protocol.rho_factor or DEFAULT_RHO_FACTOR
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
        self._squares: Quadratics | None = None
        self._curved: CurvedLinks | None = None
        self._own_root = np.zeros(0)
        self._learned: Floats | None = None
        """In the field: the root of its estimate of the fleet's curvature."""
        self._claims: object = None

    def state(self) -> dict[str, Any]:
        return super().state() | ({} if self._learned is None else {"learned": packed(self._learned)})

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        if "learned" in saved:
            self._learned = np.nan_to_num(unpacked(saved["learned"], self.initial.shape[1]))

    def step(self, exchange: Exchange) -> Floats:
        assert exchange.contact
        if exchange.round % ROUNDS_BETWEEN_LOOKS == 0 and self._costs:
            self._creep.look(exchange.values[0], exchange.contact.value_range.width)
        return super().step(exchange)

    def pulls(self, gaps: Floats, offers: Offers) -> Floats:
        return self._curved.pulls(gaps) if self._curved else self._link_rho * gaps

    def shared_terms(self) -> Terms:
        return Terms(self._rho, self._costs is not None)

    def shared_curvature(self) -> tuple[list[float], float] | None:
        return (packed(estimate), self._factor) if self._curved and (estimate := self._estimate).any() else None

    def link_weight(self) -> float | Floats:
        return self._curved.roots if self._curved and self._learned is None else self._rho

    def own_goal(self, trusted: int) -> Goal | None:
        if not self._costs:
            return Goal("mean")
        curvature = self._squares and packed(self._squares.roots[0])
        return Goal("minimum", self._curvature, self._gradients[0].tolist(), curvature)

    def own_troubles(self, names: Collection[str]) -> list[Trouble]:
        at_edge = self._costs is not None and self.rounds_restrained.item(0) > _SWING_ROUNDS
        return super().own_troubles(names) + [_AT_EDGE] * at_edge + [_CREEPING] * self._creep.creeping

    def uses_inputs(self) -> bool:
        return not isinstance(self._costs, CostBatch)

    def set_costs(self, costs: Costs, value_range: ValueRange) -> None:
        """The flows stay, so a cost that changes a little moves the values a little."""
        self._costs, self._creep, self._weighed = costs, CreepWatch(), b""
        batch, size = self._batch(costs), self.initial.shape[1]
        self._curvature = mean_curvature(batch.costs, value_range.width)
        self._rho = self._rho_for(self._curvature)
        squares = 1 < size <= MAX_CURVED_DIMENSIONS and batch is costs and if_least_squares(batch.costs)
        self._squares = Quadratics(squares, self.links.observers) if squares else None
        if self._squares and not self.protocol.rho:
            self._own_root = unpacked(batch.curvature, size) if batch.curvature else self._squares.roots[0]
            self._curved = self._curved or CurvedLinks(self.links, self._factor**0.5 * self._own_root)
            self._claims = None
        else:
            self._curved = self._learned = None

    def copy_links(self, source: Any, sources: Indices, larger: Any) -> None:
        super().copy_links(source, sources, larger)
        self._costs, self._creep = source._costs, source._creep
        self._rho, self._curvature, self._gradients = source._rho, source._curvature, source._gradients
        self._squares, self._own_root, self._learned = source._squares, source._own_root, source._learned
        self._curved = source._curved and source._curved.rewired(self.links, sources)

    @property
    def _estimate(self) -> Floats:
        return self._own_root if self._learned is None else self._learned

    def _confirmed(self, claims: Floats) -> Floats:
        return self._curved.confirmed(self.flows, claims) if self._curved else super()._confirmed(claims)

    def _within(self, limits: tuple[Floats, Floats]) -> Floats:
        return self._curved.within(self.flows, limits) if self._curved else super()._within(limits)

    def _reweigh(self, offers: Offers, moving: Flags, gaps: Floats) -> None:
        if not self._curved:
            super()._reweigh(offers, moving, gaps)
        elif offers.rhos is not None:
            self._follow_neighbors(self._curved, offers, moving)

    def _closing(self, weakened: Flags, gaps: Floats) -> Flags:
        """A new cost may weaken honest links by any factor, and waiting for their gaps would slow the fleet down."""
        return np.zeros_like(weakened) if self._costs else super()._closing(weakened, gaps)

    def _follow_neighbors(self, curved: CurvedLinks, offers: Offers, moving: Flags) -> None:
        """In the field. The links take the estimate that was sent, as their other ends do, and then it moves on."""
        estimate, rhos = self._estimate, self._weights(offers)
        causes = offers.curvatures, *(cause.tobytes() for cause in (estimate, rhos, moving, self.active))
        if causes == self._claims:
            return
        claims, factors = np.zeros((len(rhos), *estimate.shape)), np.full(rhos.shape, self._factor)
        for link, claim in enumerate(offers.curvatures or ()):
            if claim:
                claims[link], factors[link] = unpacked(claim[0], len(estimate)), claim[1]
        factors = factors.clip(_WEAKEST_LINK * self._factor, self._factor)
        stiffest = _STIFFEST if self._budget is None else _STIFFEST_UNDER_BUDGET
        weakened = curved.reweigh(estimate, claims, factors, rhos, stiffest * rhos, moving)
        self.flows, self._claims = self.flows * ~weakened[:, None], None if some(weakened) else causes
        self._learned = learned(self._own_root, estimate, claims[self.active], stiffest * self._curvature)

    def _weights(self, offers: Offers) -> Floats:
        """Both ends take the lower rho. So they need not agree, and a neighbor can only weaken its own link."""
        theirs = np.full(len(self.links), np.inf) if offers.rhos is None else offers.rhos
        self._link_rho = np.clip(theirs, _WEAKEST_LINK * self._rho, self._rho)[:, None]
        return self._link_rho

    def _rho_for(self, curvature: float) -> float:
        return self.protocol.rho or bounded_rho(self._factor, curvature)

    def _batch(self, costs: Costs) -> CostBatch:
        return costs.of(self.initial) if isinstance(costs, CostsOfInputs) else costs

    def _next_values(self, exchange: Exchange, moving: Flags, limits: Limits, value_range: ValueRange) -> Floats:
        links, values = self.links, exchange.values
        own = links.spread(values)
        self.midpoints = np.where(moving[:, None], (own + exchange.received) / 2, self.midpoints)
        self.anchored = (self.anchored | moving) & self.active
        if self._curved and self._squares:
            return self._next_on_curved_links(self._curved, self._squares, values, limits, value_range)
        if limits:  # The tie to a midpoint pulls too, also between messages, and that counts against the budget.
            self.midpoints = self.midpoints.clip(
                *(own + (limit - self.flows) / (2 * self._link_rho) for limit in limits)
            )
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

    def _next_on_curved_links(
        self, curved: CurvedLinks, squares: Quadratics, values: Floats, limits: Limits, value_range: ValueRange
    ) -> Floats:
        """The minimum within the range. It is found as a step from `values`, so that rounding fades with the gaps."""
        links, (low, high) = self.links, value_range
        pulls, stiffness = curved.ties(self.midpoints - links.spread(values), self.anchored, limits)
        if some(alone := links.sum(self.anchored) == 0):
            values = np.where(alone[:, None], self._first_guesses(squares, values, value_range), values)
            drag = _DRAG_ALONE * squared(self._estimate[None]) + MIN_RHO * np.eye(values.shape[1])
            stiffness = stiffness + alone[:, None, None] * drag
        stiffness = stiffness + squares.curvatures
        force = links.sum(curved.within(self.flows + pulls, limits)) - squares.gradients(values)
        steps, self.restraint = step_within(stiffness, force, low - values, high - values)
        self.trail = moved = np.select([steps == low - values, steps == high - values], [low, high], values + steps)
        self._gradients = squares.gradients(moved) + self.restraint
        beyond = np.zeros(values.shape)
        if some(held := np.any(self.restraint, axis=1)):
            beyond[held] = np.abs(self.restraint[held]) * compliance(stiffness[held]) / value_range.width
            # Where all rest on the edge the minimum lies beyond it. Flows are wound up only if a neighbor is elsewhere.
            apart = np.abs(self.last_heard - links.spread(moved)) / value_range.width
            excess = (links.spread(1 - 1 / np.maximum(beyond, 1)) * apart).max(axis=1, keepdims=True)
            self.flows = self.flows * (1 - excess)
        self.rounds_restrained = (self.rounds_restrained + 1) * (beyond > _ROUNDING).any(axis=1)
        return moved

    def _first_guesses(self, squares: Quadratics, values: Floats, value_range: ValueRange) -> Floats:
        """A value that has never moved gives way to 0 if that fits the rows as well.

        Beside a large feature, a guess that is in the range can still be a million times too large.
        """
        zeros = value_range.clip(np.zeros(values.shape))
        is_poor = (values == self.initial).all(axis=1) & (squares.costs(zeros) <= squares.costs(values))
        return np.where(is_poor[:, None], zeros, values)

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
