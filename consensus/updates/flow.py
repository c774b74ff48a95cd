"""The update for robots: each agent keeps a flow for each link, and its value is its input plus its flows.

With each value an agent offers its flow to every neighbor that it trusts. A link is active while both ends offer,
and otherwise both drop its flow. For each new message on an active link, with d the number of an agent's offers:

    f_ij <- smaller(f_ij, -f_ji) + (x_j - x_i) / (1 + max(d_i, d_j))
    x_i  <- u_i + sum of f_ij

At rest the values are equal and the flows cancel in pairs, so each connected part has the plain mean of its inputs,
whatever was lost, late or forgotten before. No count of rounds is shared. A neighbor's claim can only shrink a flow:
all that it adds comes from values that were heard and scored.

After flow updating (Jesus, Baquero and Almeida), which adopts the neighbor's flow outright. In lockstep this is
Metropolis averaging. That it also converges under loss, delay and unequal periods is measured, not proven.
"""

import numpy as np

from ..arrays import Flags, Floats, but_not, smaller
from ..links import Links
from ..protocol import Protocol
from ..settings import ValueRange
from .base import Exchange, Offers, Update
from .cut_watch import CutWatch
from .hold_down import HoldDown

FLOW_FORMAT = "initial flows admitted offered accepted mutual active rounds_to_fade cut_watch hold_down"

_NEGLIGIBLE = 1e-8  # A flow below this share of the range may vanish by rounding.


def pulls(gaps: Floats, degrees: Floats, their_degrees: Floats) -> Floats:
    """What flows in over links whose far ends are higher by `gaps`."""
    return gaps / (1 + np.maximum(degrees, their_degrees))[:, None]


class Flow(Update, saves=FLOW_FORMAT):
    runs_free = recovers = True

    def __init__(self, links: Links, protocol: Protocol, initial: Floats) -> None:
        super().__init__(links, protocol, initial)
        self._fade, self._first_update = protocol.fade, protocol.first_update
        self.flows = np.zeros((len(links), initial.shape[1]))
        self.admitted = np.ones(len(links), dtype=np.bool_)
        # Offered by this end, offered by the other, wanted by both, and in use.
        self.offered, self.accepted, self.mutual, self.active = np.zeros((4, len(links)), dtype=np.bool_)
        self.rounds_to_fade = np.zeros(len(links))
        self.cut_watch = CutWatch(self.flows.shape)
        self.hold_down = HoldDown(len(links))

    def step(self, exchange: Exchange) -> Floats:
        assert exchange.contact
        offers, self.admitted, cleared, online, value_range = exchange.contact
        self.hold_down.excused = not online
        if exchange.round < self._first_update:
            return exchange.values
        heard, willing = exchange.heard, exchange.trusted
        self.accepted = np.where(heard, offers.made, self.accepted)
        mutual = willing & self.accepted
        usable = mutual & self.offered
        moving = usable & heard

        gaps = exchange.received - self.links.spread(exchange.values)
        confirmed = smaller(self.flows, -offers.flows)
        grown = confirmed + self.pulls(gaps, offers)

        cut = self._cuts(moving, gaps, confirmed, grown, _NEGLIGIBLE * value_range.width)
        broken = but_not(self.active, mutual) | cut
        if self._fade:  # Robots that roam lose links all the time, and a flow that fades counts as half a break.
            broken = broken * np.where(but_not(cleared, cut), 0.5, 1)
        free = self.hold_down.step(broken=broken, wavered=but_not(self.mutual, mutual))

        self.mutual, self.active, self.offered = mutual, usable & free, willing & free
        self.cut_watch.peak *= self.active[:, None]
        shares = self._shares_left(cleared) if self._fade else self.active
        self.flows = np.where(moving[:, None], grown, self.flows) * shares[:, None]
        return self._next_values(exchange, moving, value_range)

    def pulls(self, gaps: Floats, offers: Offers) -> Floats:
        """What each link adds to its flow, where the neighbor's value is higher by `gaps`."""
        return pulls(gaps, self.links.spread(self.links.sum(self.offered)), offers.degrees)

    def link_offers(self) -> tuple[Flags, Floats]:
        return self.offered, self.flows

    def link_use(self) -> tuple[Flags, Flags]:
        return self.active, self.hold_down.rounds_left > 0

    def set_inputs(self, inputs: Floats, *, abrupt: bool = False) -> None:
        if abrupt:
            self._expect_jump(inputs - self.initial)
        super().set_inputs(inputs)

    def forget_links(self, gone: Flags) -> None:
        self.rounds_to_fade[gone] = 0

    def _expect_jump(self, sizes: Floats) -> None:
        """New data will move the values this much. A neighbor that jumps too may act on a gap that is not seen here."""
        self.cut_watch.opposition += self.links.spread(np.abs(sizes)) * self.active[:, None]

    def _cuts(self, moving: Flags, gaps: Floats, confirmed: Floats, grown: Floats, negligible: float) -> Flags:
        return self.cut_watch.step(moving, gaps, confirmed, grown, negligible)

    def _shares_left(self, cleared: Flags) -> Floats:
        """How much of each flow lasts into the next round. That of an inactive link falls to 0 in a straight line."""
        left = np.maximum(self.rounds_to_fade - 1, 0) * cleared
        shares = np.where(self.active, 1, left / (left + 1))
        self.rounds_to_fade = np.where(self.active, self._fade, left)
        return shares

    def _next_values(self, exchange: Exchange, moving: Flags, value_range: ValueRange) -> Floats:
        """The inputs plus the flows, less those that would push a value out of range.

        While liars pull at two ends of a fleet, the flows between them grow without bound. Clipping alone would
        take as long to work them off as they took to build up.
        """
        values = self.initial + self.links.sum(self.flows)
        clipped = value_range.clip(values)
        if np.count_nonzero(excess := values - clipped):
            self._shed(excess)
        return clipped

    def _shed(self, excess: Floats) -> Floats:
        """Take `excess` off each observer's flows in that direction, as far as they go. Returns how much that was."""
        links = self.links
        pushing = self.flows * (self.flows * links.spread(excess) > 0)
        share = np.divide(excess, total := links.sum(pushing), out=np.zeros_like(excess), where=total != 0)
        share = np.minimum(share, 1)
        self.flows = self.flows - pushing * links.spread(share)
        self.cut_watch.lower(pushing != 0, self.flows)
        return share * total
