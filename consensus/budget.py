"""How a member's budget B is divided among its links.

A message lists all of its sender's flows. In each coordinate and direction, let c be the flow on one link, G the sum
over all of them, and d the number of its offers. That link may then carry

    c min(1, B / G) + (1.5 B - min(G, B)) / (1 + d)

The first terms add up to min(G, B), whatever the sender has made up. The second is room to grow, which only an offered
link gets. So the shares of any one message come to less than 1.5 B. What is promised is 2B, which leaves a margin for
flows between honest agents that have yet to cancel.

A sender's shares are an array (links, 2d): first what it may take in, by coordinate, and then what it may give out.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..common.troubles import Code, Trouble
from .arrays import Flags, Floats
from .links import Links
from .protocol import Protocol

Flows = Mapping[str, Sequence[float]]

_MOST = 1.5
_MAX_HOPS = 64  # So that news of a spent budget dies out, once it only goes round in circles.


def budget_of(protocol: Protocol) -> float | None:
    """None without one, and while it is still "auto"."""
    return protocol.budget if isinstance(protocol.budget, float) else None


def shares(links: Links, offered: Flags, flows: Floats, budgets: Floats) -> Floats:
    """For a batch of senders, with a budget for each coordinate. A flow that is not `offered` is fading."""
    budget = np.concatenate([budgets, budgets])
    claims, offered = np.maximum(np.concatenate([flows, -flows], axis=1), 0), offered[:, None]
    gross = links.sum(claims * offered) + links.sum(claims * ~offered)
    room = (_MOST * budget - np.minimum(gross, budget)) / (1 + links.sum(offered))
    return claims * links.spread(budget / np.maximum(gross, budget)) + offered * links.spread(room)


def share_of(receiver: str, offered: Flows, fading: Flows, budgets: Sequence[float]) -> list[float]:
    """One row of the same, to the bit, from a message. One that is not well formed leaves its sender no share."""
    own, dimensions = offered.get(receiver) or fading.get(receiver), len(budgets)
    if not own or any(len(flow) != dimensions for flows in (offered, fading) for flow in flows.values()):
        return [0.0] * (2 * dimensions)
    row = []
    for sign in (1, -1):
        for at, budget in enumerate(budgets):
            gross = _gross(offered, at, sign) + _gross(fading, at, sign)
            room = (_MOST * budget - min(gross, budget)) / (1 + len(offered)) if receiver in offered else 0.0
            row.append(max(sign * own[at], 0.0) * (budget / max(gross, budget)) + room)
    return row


class HeededShares:
    """What a receiver makes of one sender's messages. All of them count, whether their values are used or not."""

    def __init__(self, receiver: str, budgets: Floats) -> None:
        self._receiver, self._budgets = receiver, budgets.tolist()
        self.latest = self._least = [math.inf] * (2 * len(budgets))

    def hear(self, offered: Flows | None, fading: Flows | None) -> None:
        self.latest = share_of(self._receiver, offered or {}, fading or {}, self._budgets)
        self._least = list(map(min, self._least, self.latest))

    def take(self) -> list[float]:
        """The least since the one that stood at the last call, so taking turns at neighbors gains nothing."""
        least, self._least = self._least, self.latest
        return least


def nearest_spent_budget(reports: Mapping[str, int | None]) -> tuple[int | None, list[Trouble]]:
    """From how many links away each neighbor knows of one: how many for the agent, and its trouble.

    Where a budget is spent the fleet stays apart, though an agent far from there agrees with its neighbors.
    """
    hops, source = min([(_MAX_HOPS, ""), *((hops, name) for name, hops in reports.items() if hops is not None)])
    text = f"{source!r:.40} reports a member over protocol.budget, so this value may differ from the fleet's"
    return (hops + 1, [Trouble(Code.FLEET_OVER_BUDGET, text)]) if hops < _MAX_HOPS else (None, [])


def _gross(flows: Flows, coordinate: int, sign: int) -> float:
    """Not by `sum`, which from Python 3.12 on rounds otherwise than numpy."""
    total = 0.0
    for flow in flows.values():
        total += max(sign * flow[coordinate], 0.0)
    return total
