"""Algorithm 1 of the paper."""

import numpy as np

from ..arrays import Flags, Floats
from ..links import Links
from ..protocol import Protocol
from .base import Detector, Judgment


class Relative(Detector, saves="aggregates missing rounds complete"):
    """Trust j while max_k beta_ik(t) - beta_ij(t) <= xi_t, where beta sums a link's scores.

    Akgün, Aydın, Gil and Nedić (2025), Algorithm 1. Honest aggregates stay within a random walk of
    each other, while each attack sets its sender back by a fixed amount on average.
    """

    evidence_depends_on = ()

    def __init__(self, links: Links, protocol: Protocol) -> None:
        super().__init__(links, protocol)
        self.aggregates = np.zeros(len(links))
        self.missing = np.zeros(len(links))
        self.rounds = 0
        self.complete = True

    def observe(self, scores: Floats) -> Judgment:
        self.rounds += 1
        absent = np.isnan(scores)
        if absent.any():
            self.complete = False
            self.missing += absent
            scores = np.where(absent, 0, scores)
        self.aggregates += scores
        if not self.complete:
            return self._judge_unequal_counts()
        best = self.links.spread(self.links.max(self.aggregates))
        return Judgment(best - self.aggregates, self.protocol.threshold_after(self.rounds))

    def welcome(self, new: Flags) -> None:
        self.missing[new] = self.rounds
        self.complete &= not self.missing.any()

    def _judge_unequal_counts(self) -> Judgment:
        """The same test on mean scores, over as many scores as both links have.

        The best link is chosen with a penalty for having few scores. Otherwise a neighbor that was lucky
        once and then fell silent would set a standard that no honest link can meet.
        """
        links = self.links
        counts = np.maximum(self.rounds - self.missing, 1)
        merit = np.where(self.missing < self.rounds, self.aggregates / counts - counts**-0.5, -2)
        is_best = merit == links.spread(links.max(merit))
        best_count = links.spread(links.max(np.where(is_best, counts, 0)))
        best = links.spread(links.max(np.where(is_best, self.aggregates, 0)))
        shared = np.minimum(counts, best_count)
        lag = best * (shared / best_count) - self.aggregates * (shared / counts)
        return Judgment(lag, self.protocol.threshold_after(shared))
