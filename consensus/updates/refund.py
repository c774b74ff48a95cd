"""The update that takes back what an excluded neighbor put in.

The paper's update, unrolled, is the initial value plus everything that has flowed in over each link.
Keeping those flows apart lets an agent count only the links it trusts now. Flows between honest agents
cancel in pairs, so once every link is classified rightly the limit is the nominal value itself.
"""

import numpy as np

from ..arrays import Floats
from ..links import Links
from ..protocol import Protocol
from .base import Exchange, Goal, Update


class Refund(Update, saves="initial flows"):
    """x_i(t+1) = x_i(0) + sum over trusted j of (C_j(t) - C_i(t)) / max(|trusted| + 1, kappa).

    C is the running sum of the values sent, an idea of Hadjicostis and Domínguez-García. When a message
    is lost its link keeps its last flow, and the next message makes up the difference.
    """

    uses_sums = True
    reaches_nominal = True

    def __init__(self, links: Links, protocol: Protocol, initial: Floats) -> None:
        super().__init__(links, protocol, initial)
        self.flows = np.zeros((len(links), initial.shape[1]))

    def step(self, exchange: Exchange) -> Floats:
        assert exchange.sum_gaps is not None
        np.copyto(self.flows, exchange.sum_gaps, where=exchange.heard[:, None])
        return self.initial + self.weighted_sum(self.flows, exchange.trusted, exchange.trusted)

    def own_goal(self, trusted: int) -> Goal | None:
        is_refund = type(self).step is Refund.step  # A user's own step may well end elsewhere.
        return Goal("weighted_mean", max(trusted + 1.0, self.protocol.kappa)) if is_refund else None
