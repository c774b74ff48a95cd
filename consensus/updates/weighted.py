"""The paper's update."""

from ..arrays import Floats
from .base import Exchange, Update


class Weighted(Update, saves="initial"):
    """x_i(t+1) = x_i(t) + sum over trusted j of (x_j(t) - x_i(t)) / max(|trusted| + 1, kappa).

    Akgün, Aydın, Gil and Nedić (2025). The weight of a value that did not arrive stays with the agent.
    """

    def step(self, exchange: Exchange) -> Floats:
        pulls = exchange.received - self.links.spread(exchange.values)
        return exchange.values + self.weighted_sum(pulls, exchange.trusted & exchange.heard, exchange.trusted)
