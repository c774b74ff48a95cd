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
ADVISED_LINKS, ADVISED_LENGTH = 8, 4 * max(SPANS)

# The shares of honest scores that the cuts are placed at. The last one sets the freak scores apart.
_TAILS = (0.02, 0.005, 0.001)
_ERROR_GROWTH = 1.25
_COVERED_LINKS = 0.99
_SPARE_FREAKS = 3
_CHANCE_DEVIATIONS = 6
_CROWDED = 0.1
_LIAR_SHORTFALL = 1.75
# A sensor that never wavered in the recording is still allowed this much.
_LEAST_SHORTFALL = 0.02
_BEYOND_SPELLS = 512  # A long spell fills the loads of shorter spans, as a lie does.
_MOST_REPEATED = 2_000_000
_DECIMALS = 4


def fit(
    recording: LinkSeries, *, borne: LinkSeries | None = None, drift: float = 0, cover_unseen_links: bool = True
) -> Calibration:
    """The links in `borne` must pass too, but say nothing of what is usual. Any link's scores may fall by `drift`."""
    typical, traits = round(float(recording.pooled.mean()), _DECIMALS), recording.traits()
    bias = max(traits.bias + drift, _unseen_bias(recording.means)) if cover_unseen_links else traits.bias
    scores, _ = recording.side_by_side
    worsened = _worsened(scores, typical, bias - traits.bias)
    # Placed among the outliers, the cuts would let every smaller lie pass. How many there are sets the limits instead.
    bulk = worsened[scores >= np.nanmedian(scores, axis=0) - OUTLIER_DEVIATIONS * traits.noise]
    cuts = np.quantile(bulk, _TAILS).clip(0, max(typical - _LEAST_SHORTFALL, 0)).round(_DECIMALS).tolist()
    spans = (*SPANS, _BEYOND_SPELLS) if borne else SPANS
    deep = _deeper_cut(worsened, typical, cuts[-1])
    kinds = [(cut, span) for cut in (None, *dict.fromkeys(filter(None, (*cuts, deep)))) for span in spans]
    by_chance = bias + _CHANCE_DEVIATIONS * traits.noise / np.sqrt([2 * span - 1 for _, span in kinds])
    # Where links are steady and far apart, the last cut is about the worst link's score. A liar must count for more.
    freak = min(cuts[-1], round(max(typical - _LIAR_SHORTFALL * float(by_chance.min()), 0), _DECIMALS))
    rule = LoadRule(typical, freak, kinds)

    recorded, feared = _highest_loads(rule, scores), _highest_loads(rule, worsened)
    heaviest = rule.badness(np.zeros(1))[0]
    spare = _SPARE_FREAKS * heaviest / rule.spans
    limits = np.where(rule.is_shortfall, np.max([feared, recorded + spare, by_chance], axis=0), feared + spare)
    if borne:
        recorded = np.maximum(recorded, _highest_loads(rule, borne.side_by_side[0]))
        limits = np.maximum(limits, recorded + spare)
    limits = limits.clip(_LEAST_SHORTFALL, 1).round(_DECIMALS)
    releases = ((recorded + limits) / 2).round(_DECIMALS)
    checks = [
        Check(below=cut, span=span, release=release, limit=limit)
        for (cut, span), release, limit in zip(kinds, releases.tolist(), limits.tolist(), strict=True)
        if cut is None or limit < 1  # No share passes 1.
    ]
    return Calibration(typical=typical, freak=freak, checks=checks)


def lengthened(recording: LinkSeries) -> LinkSeries:
    """With each short link repeated. It would otherwise end before its loads show what it is like."""
    length = min(ADVISED_LENGTH, _MOST_REPEATED // max(len(recording), 1))
    return recording.map(lambda scores: scores if len(scores) >= length else np.resize(scores, length))


def fitted_protocol(calibration: Calibration) -> Protocol:
    return Protocol(detector="fitted", calibration=calibration)


def _deeper_cut(scores: Floats, typical: float, cut: float) -> float:
    """0 unless an honest link has kept below the last `cut`, whose counts then take long to tell even a gross lie."""
    share = _highest_loads(LoadRule(typical, cut, [(cut, max(SPANS))]), scores)[0]
    return round(max(2 * cut - typical, 0), _DECIMALS) if share > _CROWDED else 0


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
