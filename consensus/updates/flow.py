"""The update for robots: each agent keeps a flow for each link, and its value is its input plus its flows.

With each value an agent offers its flow to every neighbor that it trusts. A link is active while both ends offer,
and otherwise both drop its flow. For each new message on an active link, with d the number of an agent's offers:

    f_ij <- smaller(f_ij, -f_ji) + (x_j - x_i) / (1 + max(d_i, d_j))
    x_i  <- u_i + sum of f_ij

At rest the values are equal and the flows cancel in pairs, so each connected part has the plain mean of its inputs,
whatever was lost, late or forgotten before. No count of rounds is shared. A neighbor's claim can only shrink a flow:
all that it adds comes from values that were heard and scored. Three more rules shrink flows, and so bound any harm:

- Under a budget, a flow stays within both ends' shares of it; see `consensus.budget`.
- A value stays within the span of the agent's input, its last value and its active neighbors' values.
- A neighbor that weakens its link more than fourfold loses its flow, and so cannot freeze the pull of a lie. The link
  stays empty for some messages, and those do not count in which its gap is closing without it.

After flow updating (Jesus, Baquero and Almeida), which adopts the neighbor's flow outright. In lockstep this is
Metropolis averaging. That it also converges under loss, delay and unequal periods is measured, not proven.
"""

from collections.abc import Collection

import numpy as np

from ...common.troubles import Code, Trouble
from ..arrays import Flags, Floats, every, smaller, some
from ..budget import shares
from ..links import Links
from ..protocol import Protocol
from ..settings import ValueRange
from .base import Exchange, Offers, Terms, Update
from .stall_watch import ROUNDS_BETWEEN_LOOKS, StallWatch

FLOW_FORMAT = "initial flows offered accepted active rounds_to_fade last_heard strength mean_gaps pressure stalls"

Limits = tuple[Floats, Floats] | None
"""The least and the most that each flow may be; None without a budget."""

MOST_WEAKENING = 4
FORGETTING = 0.9  # For each message. So a link that is weakened more stays empty for longer, while the fleet recovers.
_MEMORIES = np.array([4, 12])  # Of `mean_gaps`, in messages.
_CLOSING = 0.95  # The short mean is below this part of the long one if a gap halves in about 110 messages or fewer.
_OVER_BUDGET = 20  # Of `pressure`.
# Of the range:
_ROUNDING = 1e-13
_NEGLIGIBLE_GAP = 1e-3

_TROUBLES = {
    Code.NEIGHBOR_OVER_BUDGET: "{} stays over budget: it lies, has a broken sensor, or needs a larger protocol.budget",
    Code.OVER_BUDGET: "over its own protocol.budget, and so held apart from {}",
    Code.UNSTEADY_LINK: "{} stays apart, and does not keep up its end of the flow",
}


def pulls(gaps: Floats, degrees: Floats, their_degrees: Floats) -> Floats:
    """What flows in over links whose far ends are higher by `gaps`."""
    return gaps / _divisors(degrees, their_degrees)


def _divisors(degrees: Floats, their_degrees: Floats) -> Floats:
    return (1.0 + np.maximum(degrees, their_degrees))[:, None]


class Flow(Update, saves=FLOW_FORMAT):
    """The [`flow`](reference/flow.md) update.

    The shortest way to an update of your own that runs free is to subclass this and change `pulls`. That also keeps the
    [budget](reference/budget.md).
    """

    runs_free = takes_budget = reaches_nominal = True

    def __init__(self, links: Links, protocol: Protocol, initial: Floats) -> None:
        super().__init__(links, protocol, initial)
        if isinstance(protocol.budget, str):
            raise ValueError('budget = "auto" needs the graph, so a scenario has to work it out')
        self._fade = protocol.fade
        self._budget = np.full(initial.shape[1], protocol.budget) if protocol.budget else None
        self.flows = np.zeros((len(links), initial.shape[1]))
        # Offered by this end, offered by the other, and in use.
        self.offered, self.accepted, self.active = np.zeros((3, len(links)), dtype=np.bool_)
        self.rounds_to_fade = np.zeros(len(links))
        self.last_heard = links.spread(self.initial)
        """The value in the last message that moved each flow."""
        self.strength = np.zeros((len(links), 1))
        """The largest weight under which each flow has grown."""
        self.mean_gaps = np.zeros((len(links), 2))
        """A short and a long running mean of each weakened link's gap."""
        self.pressure = np.zeros_like(self.flows)
        """Up by 2 at each look that finds a flow at its limit, and otherwise down by 1."""
        self.stalls = StallWatch(self.flows.shape)
        self._divisors = np.ones((len(links), 1))
        self._weighed = b""
        self._moved = np.zeros(len(links), dtype=np.bool_)
        self._troubled: dict[Code, int] = {}
        """By code, the link with the widest gap."""

    def step(self, exchange: Exchange) -> Floats:
        assert exchange.contact
        offers, cleared, value_range = exchange.contact
        heard, own = exchange.heard, self.links.spread(exchange.values)
        self.accepted = offers.made if every(heard) else np.where(heard, offers.made, self.accepted)
        self.active = exchange.trusted & self.accepted & self.offered
        moving = self.active & heard
        limits, gaps = self._limits(offers), exchange.received - own
        self._reweigh(offers, moving, gaps)

        grown = self._confirmed(-offers.flows) + self.pulls(gaps, offers)
        if every(moving):
            self.flows, self.last_heard = grown, exchange.received
        else:
            self.flows = np.where(moving[:, None], grown, self.flows)
            self.last_heard = np.where(moving[:, None], exchange.received, self.last_heard)
        if self._fade:
            self.flows = self.flows * self._parts_left(cleared)[:, None]
        if not every(self.active):
            self.last_heard = np.where(self.active[:, None], self.last_heard, own)
            self.flows = self.flows if self._fade else self.flows * self.active[:, None]
        if limits:
            self.flows = self._within(limits)

        self._moved |= moving
        if exchange.round % ROUNDS_BETWEEN_LOOKS == 0:
            self._look_for_troubles(self.last_heard - own, offers, limits, value_range)
        self.offered = exchange.trusted
        return self._next_values(exchange, moving, limits, value_range)

    def pulls(self, gaps: Floats, offers: Offers) -> Floats:
        """What each link adds to its flow, where the neighbor's value is higher by `gaps`."""
        return gaps / self._divisors

    def link_offers(self) -> tuple[Flags, Floats]:
        return self.offered, self.flows

    def links_in_use(self) -> Flags:
        return self.active

    def shared_terms(self) -> Terms:
        return Terms(keeps_span=True)

    def set_budgets(self, budgets: Floats | None) -> None:
        self._budget = budgets

    def forget_links(self, gone: Flags) -> None:
        self.rounds_to_fade[gone] = 0

    def own_troubles(self, names: Collection[str]) -> list[Trouble]:
        links = self._troubled.items()
        return [Trouble(code, _TROUBLES[code].format(f"{[*names][link]!r:.40}")) for code, link in links]

    def _confirmed(self, claims: Floats) -> Floats:
        return smaller(self.flows, claims)

    def _within(self, limits: tuple[Floats, Floats]) -> Floats:
        return np.minimum(np.maximum(self.flows, limits[0]), limits[1])

    def _limits(self, offers: Offers) -> Limits:
        """Both ends heed both shares, so their flows still cancel."""
        if self._budget is None or offers.shares is None:
            return None
        own, theirs, d = shares(self.links, self.offered, self.flows, self._budget), offers.shares, self.flows.shape[1]
        return -np.minimum(own[:, d:], theirs[:, :d]), np.minimum(own[:, :d], theirs[:, d:])

    def _reweigh(self, offers: Offers, moving: Flags, gaps: Floats) -> None:
        """Take the links' weights for this round. They seldom change, and neither does what follows from them."""
        causes = self.offered, moving, offers.degrees if offers.rhos is None else offers.rhos
        if self._weighed == (fingerprint := b"".join([cause.tobytes() for cause in causes])):
            return
        self._weighed, weights = fingerprint, self._weights(offers) * moving[:, None]
        weakened = moving[:, None] & (MOST_WEAKENING * weights < self.strength)
        if some(weakened):
            self.flows, self._weighed = self.flows * ~weakened, b""
            needed = weakened & ~self._closing(weakened, gaps)
            self.strength = np.where(needed, FORGETTING * self.strength, self.strength)
        self.mean_gaps = self.mean_gaps * (weakened | ~moving[:, None])
        self.strength = np.maximum(self.strength, weights)

    def _closing(self, weakened: Flags, gaps: Floats) -> Flags:
        """Whose gaps close without them. What such a link took up now would come back only at its weak pace."""
        sizes, means = np.abs(gaps).max(axis=1, keepdims=True), self.mean_gaps
        means = np.where(means > 0, means + (sizes - means) / _MEMORIES, sizes)
        self.mean_gaps = np.where(weakened, means, self.mean_gaps)
        return means[:, :1] < _CLOSING * means[:, 1:]

    def _weights(self, offers: Offers) -> Floats:
        self._divisors = _divisors(self.links.spread(self.links.sum(self.offered)), offers.degrees)
        return 1 / self._divisors

    def _parts_left(self, cleared: Flags) -> Floats:
        """How much of each flow lasts into the next round. That of an inactive link falls to 0 in a straight line."""
        left = np.maximum(self.rounds_to_fade - 1, 0) * cleared
        self.rounds_to_fade = np.where(self.active, self._fade, left)
        return np.where(self.active, 1, left / (left + 1))

    def _next_values(self, exchange: Exchange, moving: Flags, limits: Limits, value_range: ValueRange) -> Floats:
        """The inputs plus the flows, less those that would push a value beyond its span.

        So when a link is lost, the flows that fed it are taken down hop by hop, and no value is thrown off.
        """
        links = self.links
        values = self.initial + links.sum(self.flows)
        if values.tobytes() == exchange.values.tobytes():
            return values
        low, high = value_range
        if exchange.contact and exchange.contact.offers.keep_span:
            low = np.minimum(np.minimum(self.initial, exchange.values), -links.max(-self.last_heard))
            high = np.maximum(np.maximum(self.initial, exchange.values), links.max(self.last_heard))
        within = np.minimum(np.maximum(values, low), high)
        if within.tobytes() == values.tobytes():
            return values
        beyond = np.abs(values - within) > _ROUNDING * value_range.width
        if some(beyond):
            self._shed((values - within) * beyond)
        return np.where(beyond, within, values)

    def _shed(self, excess: Floats) -> Floats:
        """Take `excess` off each observer's flows in that direction, as far as they go. Returns how much that was."""
        links = self.links
        pushing = self.flows * (self.flows * links.spread(excess) > 0)
        part = np.divide(excess, total := links.sum(pushing), out=np.zeros(excess.shape), where=total != 0)
        part = np.minimum(part, 1)
        self.flows = self.flows - pushing * links.spread(part)
        return part * total

    def _look_for_troubles(self, gaps: Floats, offers: Offers, limits: Limits, value_range: ValueRange) -> None:
        moved, self._moved, found = self._moved, np.zeros(len(gaps), dtype=np.bool_), {}
        if limits and self._budget is not None:
            pulls = self.pulls(gaps, offers)
            limited = (pulls != 0) & (self.flows == np.where(pulls > 0, limits[1], limits[0]))
            pressure = self.pressure + np.where(limited, 2 * moved[:, None], -1)
            self.pressure = pressure.clip(0, 1.5 * _OVER_BUDGET)
            if some(pressed := self.pressure >= _OVER_BUDGET):
                carried = self.links.spread(self.links.sum(np.abs(self.flows) * pressed))
                spent = (carried > self._budget) & (np.abs(self.flows) <= self._budget)
                found = {Code.NEIGHBOR_OVER_BUDGET: pressed & ~spent, Code.OVER_BUDGET: pressed & spent}
        apart = np.abs(gaps) > _NEGLIGIBLE_GAP * value_range.width
        if some(apart) or np.count_nonzero(self.stalls.looks):
            stalled = self.stalls.look(moved, self.active, gaps * apart, self.strength, self.flows, self.last_heard)
            found[Code.UNSTEADY_LINK] = stalled & (self.pressure < _OVER_BUDGET).all(axis=1, keepdims=True)
        self._troubled = {
            code: int(np.where(where, np.abs(gaps), -1).max(axis=1).argmax())
            for code, where in found.items()
            if some(where)
        }
