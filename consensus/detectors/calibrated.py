"""A sequential test against the known distribution of honest scores.

The detector bets that a link will score low more often than an honest one would. Every bet is fair or
worse against an honest link, so its wealth is a nonnegative supermartingale that starts at 1. By Ville's
inequality that wealth ever passes 1/false_alarm with probability at most false_alarm, however long the
run. Against an attacker that scores low often enough, some bet grows exponentially. Nothing here knows
how attacks score.

The proof needs scores that are independent over time. For correlated ones each factor is tempered, so
that a correlation time's worth of scores counts as one. That allowance is measured, not proven.
"""

import math

import numpy as np

from ..arrays import Floats, every, some
from ..distributions import Sample, Tails
from ..links import Links
from ..protocol import Protocol
from .base import Detector, Judgment

# The tails bet on. The first is a score that an honest link practically cannot give: one such score convicts.
_LEVELS = np.array([1e-60, 1e-5, 0.003, 0.04, 0.2, 0.5])
# The shares of wealth staked in a round: small ones catch rare attacks, large ones catch frequent ones sooner.
_STAKES = np.array([0.04, 0.2, 0.6])
_ONE = np.array(1.0)


class Calibrated(Detector, saves="wealth counts evidence"):
    """Convict for good when the mean wealth of bets with factor 1 - s + s [score < cut] / q passes 1/false_alarm.

    There is a bet for each tail (cut, q) and stake s. The n-th score opens all of them anew with a share
    1/(n (n + 1)) of the capital, so a sleeper earns almost no credit by behaving well at first.
    """

    evidence_depends_on = ("honest", "tolerance", "outliers", "correlation", "false_alarm")

    def __init__(self, links: Links, protocol: Protocol) -> None:
        super().__init__(links, protocol)
        if protocol.honest is None:
            raise ValueError("the calibrated detector needs protocol.honest, the distribution of honest scores")
        # A recorded sample may be unlucky, which takes half of the allowed false alarms.
        sampling_risk = protocol.false_alarm / 2 if isinstance(protocol.honest, Sample) else 0.0
        tails = protocol.honest.tails(_LEVELS, protocol.tolerance, sampling_risk)
        self._cuts = np.append(tails.cuts, np.inf)  # NaN sorts after infinity, into a row of its own.
        self._factors = _factor_table(tails, protocol.outliers) ** (1 / protocol.correlation_time)
        self._limit = -math.log10(protocol.false_alarm - sampling_risk)
        self._bets = np.array(float(self._factors.shape[1]))
        self.wealth = np.zeros((len(links), self._factors.shape[1]))
        self.counts = np.zeros(len(links))
        self.evidence = np.zeros(len(links))

    def observe(self, scores: Floats) -> Judgment:
        scored = scores == scores  # NaN is no score.
        self.counts += scored
        unspent = np.reciprocal(self.counts + _ONE)
        opening = (unspent if every(scored) else scored * unspent) / (np.maximum(self.counts, _ONE) * self._bets)
        self.wealth += opening[:, None]
        self.wealth *= self._factors.take(self._cuts.searchsorted(scores, "right"), 0)
        evidence = np.log10(np.add.reduce(self.wealth, 1) + unspent)
        if some(convicted := self.evidence > self._limit):
            self.wealth[convicted] = 0  # It has no more to prove, and would overflow.
            np.putmask(evidence, convicted, self.evidence)
        self.evidence = evidence
        return Judgment(self.evidence, self._limit)


def _factor_table(tails: Tails, outliers: float) -> Floats:
    """Row r holds every bet's factor for a score that is at or above r cuts; the last row is for no score."""
    cuts = len(tails.cuts)
    hit = np.arange(cuts + 1)[:, None] <= np.arange(cuts)
    payoff = hit / np.minimum(tails.chances + outliers, 1)
    factors = (1 - _STAKES + _STAKES * payoff[:, :, None]).reshape(cuts + 1, -1)
    return np.vstack([factors, np.ones(factors.shape[1])])
