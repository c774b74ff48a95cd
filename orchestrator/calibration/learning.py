"""From a recording to a calibration: the bias of its ranges, its spells out of sight, and then the limits.

An obstacle only ever makes a range longer. So where links are out of sight, errors of that sign are made to count for
less. The lowest scores are then left to ranges that are too short, and those are caught as on a clear site.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...consensus.calibration import FORMAT_VERSION, Calibration, RangeModel
from ..link_series import LinkSeries, Ranges, Recording, exclusions
from .bias import BiasFit, fit_bias, lasting_errors
from .fit import fit, fitted_protocol, lengthened
from .spells import Spells, find_spells

HORIZON = 500
"""A lie that passes for this many rounds counts as not caught."""

# Once the bias is off, the recorded links are more alike than another day's will be, or a new radio's. So the limits
# leave room for as much bias as the radios differ by, within these multiples of the noise.
_DRIFT = (0.5, 0.75)
# Long errors are weighted down once they outreach the short ones by the first factor, until they do by the second.
_LOPSIDED, _BALANCED = 3, 1.5
_REACH = 0.99
# The cap is this multiple of the largest steady error that passes, so a steady lie still fills a load.
_CAP = 1.5


@dataclass(frozen=True)
class Lesson:
    calibration: Calibration
    scores: LinkSeries
    """The recording as scores, each with a bias that was fitted on other links."""
    spells: Spells
    bears_spells: bool
    bias: BiasFit | None


def learn(recording: Recording, *, strict: bool = False) -> Lesson:
    """Spells are borne unless it is `strict`, or they are so long that a steady lie would pass too."""
    if isinstance(recording, Ranges):
        bias = fit_bias(recording)
        spells = find_spells(bias.held_out)
        model = _weighted(bias, spells)
        lesson = _lesson_of_ranges(bias, model, spells, bear=False)
        if not spells or strict:
            return lesson
        cap = -_CAP * model.scale * math.log(max(lesson.calibration.lowest_mean, 1e-9))
        model = model.model_copy(update={"long_cap": float(f"{cap:.3g}")})
        lenient, lie = _lesson_of_ranges(bias, model, spells, bear=True), float(model.scores(math.inf))
    else:
        spells = find_spells(recording.map(np.negative))
        lesson = Lesson(_fit_around(spells, recording, bear=False), recording, spells, False, None)
        if not spells or strict:
            return lesson
        lenient, lie = Lesson(_fit_around(spells, recording, bear=True), recording, spells, True, None), 0.0
    return lenient if exclusions(fitted_protocol(lenient.calibration), np.full((HORIZON, 1), lie)).any() else lesson


def scores_in_sight(recording: Recording) -> LinkSeries:
    """The scores that tell liars from honest links: without the bias, and without the spells."""
    if isinstance(recording, LinkSeries):
        return find_spells(recording.map(np.negative)).cut_from(recording)
    errors = recording.unbiased(model := fit_bias(recording).model)
    return find_spells(errors).cut_from(errors.map(model.scores))


def _weighted(bias: BiasFit, spells: Spells) -> RangeModel:
    """For links that are out of sight from start to end."""
    short, long = np.quantile(lasting_errors(spells.cut_from(bias.held_out)), [1 - _REACH, _REACH]).tolist()
    if (excess := long / max(-short, bias.noise)) < _LOPSIDED:
        return bias.model
    return bias.model.model_copy(update={"long_weight": float(f"{_BALANCED / excess:.2g}")})


def _lesson_of_ranges(bias: BiasFit, model: RangeModel, spells: Spells, *, bear: bool) -> Lesson:
    scores = bias.held_out.map(model.scores)
    drift = float(np.clip(np.std(list(model.radios.values())), *np.multiply(_DRIFT, bias.noise)))
    limits = _fit_around(spells, scores, bear=bear, drift=drift / model.scale)
    calibration = limits.model_copy(update={"format_version": FORMAT_VERSION, "ranging": model})
    return Lesson(calibration, scores, spells, bear, bias)


def _fit_around(spells: Spells, scores: LinkSeries, *, bear: bool, drift: float = 0) -> Calibration:
    borne = lengthened(spells.prolonged_in(scores)) if bear else None
    return fit(lengthened(spells.cut_from(scores)), borne=borne, drift=drift)
