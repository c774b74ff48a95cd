"""Sets each check's limit from a recording of honest links.

The fleet will meet worse than was recorded, so the recording is first made worse in two ways: with the part of each
error beyond the typical one a quarter larger, and as on the worst of a hundred links. The cuts and limits come from
that. A short recording has not seen what chance can do, so each limit also leaves room for a few more freak scores,
and lies above what independent scores would reach.
"""

import numpy as np

from ...consensus import Protocol
from ...consensus.arrays import Floats
from ...consensus.calibration import Calibration, Check
from ...consensus.detectors.fitted import LoadRule
from ..link_series import OUTLIER_DEVIATIONS, LinkSeries

SPANS = (8, 32, 128)
ADVISED_LINKS = 8

# The shares of honest scores that the cuts are placed at. The last one sets the freak scores apart.
_TAILS = (0.02, 0.005, 0.001)
_ERROR_GROWTH = 1.25
_COVERED_LINKS = 0.99
_SPARE_FREAKS = 3
_CHANCE_DEVIATIONS = 6
# A sensor that never wavered in the recording is still allowed this much.
_LEAST_SHORTFALL = 0.02
_DECIMALS = 4


def fit(recording: LinkSeries, *, cover_unseen_links: bool = True) -> Calibration:
    typical, traits = round(float(recording.pooled.mean()), _DECIMALS), recording.traits()
    bias = max(traits.bias, _unseen_bias(recording.means)) if cover_unseen_links else traits.bias
    scores, _ = recording.side_by_side
    worsened = _worsened(scores, typical, bias - traits.bias)
    # Placed among the outliers, the cuts would let every smaller lie pass. How many there are sets the limits instead.
    bulk = worsened[scores >= np.nanmedian(scores, axis=0) - OUTLIER_DEVIATIONS * traits.noise]
    cuts = np.quantile(bulk, _TAILS).clip(0, max(typical - _LEAST_SHORTFALL, 0)).round(_DECIMALS).tolist()
    kinds = [(cut, span) for cut in (None, *dict.fromkeys(filter(None, cuts))) for span in SPANS]
    rule = LoadRule(typical, cuts[-1], kinds)

    recorded, feared = _highest_loads(rule, scores), _highest_loads(rule, worsened)
    heaviest = rule.badness(np.zeros(1))[0]
    spare = _SPARE_FREAKS * heaviest / rule.spans
    by_chance = bias + _CHANCE_DEVIATIONS * traits.noise / np.sqrt(2 * rule.spans - 1)
    limits = np.where(rule.is_shortfall, np.max([feared, recorded + spare, by_chance], axis=0), feared + spare)
    limits = limits.clip(_LEAST_SHORTFALL, 1).round(_DECIMALS)
    releases = ((recorded + limits) / 2).round(_DECIMALS)
    checks = [
        Check(below=cut, span=span, release=release, limit=limit)
        for (cut, span), release, limit in zip(kinds, releases.tolist(), limits.tolist(), strict=True)
        if cut is None or limit < 1  # No share passes 1.
    ]
    return Calibration(typical=typical, freak=cuts[-1], checks=checks)


def fitted_protocol(calibration: Calibration) -> Protocol:
    return Protocol(detector="fitted", calibration=calibration)


def _unseen_bias(means: Floats) -> float:
    """Student's prediction bound on how far a new link's mean lies below the mean of these.

    For very few links the true bound is so wide that no lie would be caught. They get a warning in its place.
    """
    from scipy.special import stdtrit

    if len(means) < 2:
        return 0.0
    links = max(len(means), ADVISED_LINKS)
    return float(stdtrit(links - 1, _COVERED_LINKS) * means.std(ddof=1) * (1 + 1 / links) ** 0.5)


def _worsened(scores: Floats, typical: float, shift: float) -> Floats:
    """Each score as exp(-error) with more error beyond the typical one, or else less `shift` if that is lower."""
    grown = typical * (scores / (typical or 1)) ** _ERROR_GROWTH
    return np.minimum(grown, np.maximum(scores - shift, scores / 2))  # Low scores stay apart, and above 0.


def _highest_loads(rule: LoadRule, scores: Floats) -> Floats:
    loads = highest = np.zeros((scores.shape[1], len(rule.spans)))
    for row in scores:
        loads = rule.moved(loads, row)  # A stretch that has ended stays NaN.
        highest = np.fmax(highest, loads)
    return highest.max(axis=0)
