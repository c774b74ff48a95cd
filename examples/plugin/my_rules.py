"""A detector, two updates and an attack of your own. Run them with `trustmesh simulate examples/plugin`."""

import numpy as np

from trustmesh.consensus import Detector, Exchange, Flow, Judgment, Links, Offers, Protocol, Schedule, Update


class Cusum(Detector):
    """Page's CUSUM test: add up how far scores fall short of `reference`, but give no credit for good ones."""

    def __init__(self, links: Links, protocol: Protocol) -> None:
        super().__init__(links, protocol)
        self.shortfall = np.zeros(len(links))

    def observe(self, scores: np.ndarray) -> Judgment:
        options = self.protocol.options
        self.shortfall = np.maximum(self.shortfall + np.nan_to_num(options.get("reference", 0.6) - scores), 0)
        return Judgment(evidence=self.shortfall, threshold=options.get("limit", 1.5))


class Cautious(Update):
    """The paper's update, with each neighbor's pull capped at `reach` in every coordinate."""

    def step(self, exchange: Exchange) -> np.ndarray:
        reach = self.protocol.options.get("reach", 1.0)
        pulls = np.clip(exchange.received - self.links.spread(exchange.values), -reach, reach)
        return exchange.values + self.weighted_sum(pulls, exchange.trusted & exchange.heard, exchange.trusted)


class Gentle(Flow):
    """`flow`, with each neighbor's pull capped at `reach`. Like `flow`, it runs free."""

    def pulls(self, gaps: np.ndarray, offers: Offers) -> np.ndarray:
        reach = self.protocol.options.get("reach", 1.0)
        return super().pulls(np.clip(gaps, -reach, reach), offers)


class Alternate(Schedule):
    """Attack in every other round."""

    def probability(self, round: int, attacks: np.ndarray) -> float:
        return float(round % 2)
