"""Tries a calibration: on honest links that it has not seen, and on links that lie."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...consensus.arrays import Floats
from ...consensus.calibration import Calibration
from ..link_series import Link, LinkSeries, Ranges, Recording, exclusions
from .fit import fitted_protocol, lengthened
from .folds import folds_of
from .learning import HORIZON, Lesson, learn

DROPS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7)
FREQUENCIES = {1.0: "every round", 0.5: "half the rounds", 0.1: "a tenth of the rounds"}

_ROUND_NUMBERS = (1, 2.5, 5)
_SIZES_OF_LIES = 5
_TRIALS = 200
_WARM_UP = 128


@dataclass(frozen=True)
class Detection:
    """What came of a lie in a share `frequency` of the rounds."""

    size: float
    """A drop in the score, or by how much a claimed range is too short."""
    frequency: float
    delays: Floats
    """The scores until each trial's exclusion; infinite beyond `HORIZON`."""

    def delay(self, share: float) -> float:
        """The scores after which this share of the trials had been excluded."""
        return float(np.quantile(self.delays, share, method="inverted_cdf"))


def shares_lost(calibration: Calibration, recording: Recording) -> dict[Link, float]:
    """For each link that is ever excluded, in which share of its rounds."""
    if isinstance(recording, Ranges):
        assert calibration.ranging
        recording = recording.unbiased(calibration.ranging).map(calibration.ranging.scores)
    scores = lengthened(recording)
    lost = scores.scores_lost(fitted_protocol(calibration))
    return {link: count / len(scores.readings[link]) for link, count in lost.items()}


def held_out_losses(recording: Recording, *, strict: bool = False) -> dict[Link, float]:
    """`shares_lost`, with each link judged by a calibration on other links."""
    lost: dict[Link, float] = {}
    for fold in folds_of(recording.links):
        lost |= shares_lost(learn(recording.without(fold), strict=strict).calibration, recording.only(fold))
    return lost


def try_lies(lesson: Lesson) -> list[Detection]:
    """Drops in the scores, or false ranges in both directions, from about the size of the noise upward."""
    if lesson.bias is None:
        return try_sizes(lesson.scores, lesson.calibration, DROPS)
    noise = lesson.bias.noise
    powers = range(first := math.floor(math.log10(noise)), first + 3)
    lengths = [float(f"{number}e{power}") for power, number in product(powers, _ROUND_NUMBERS)]
    sizes = [length for length in lengths if length >= noise][:_SIZES_OF_LIES]
    return try_sizes(lesson.bias.held_out, lesson.calibration, (*sizes, *(-size for size in sizes)))


def try_sizes(readings: LinkSeries, calibration: Calibration, sizes: tuple[float, ...]) -> list[Detection]:
    """Replay the links from random places, and let them lie once the loads have settled.

    The `readings` are scores, or else unbiased errors if the calibration is one of ranges.
    """
    random, rounds, model = np.random.default_rng(0), np.arange(_WARM_UP + HORIZON)[:, None], calibration.ranging
    links = np.resize(random.permutation(len(readings)), _TRIALS)
    honest = readings.looped(links, random.integers(readings.lengths[links]) + rounds)
    chances = np.where(rounds < _WARM_UP, 1, random.random(honest.shape))
    cases = list(product(FREQUENCIES, sizes))
    lies = (size * (chances < frequency) for frequency, size in cases)
    scores = np.hstack([model.scores(honest + lie) if model else np.maximum(honest - lie, 0) for lie in lies])
    excluded = exclusions(fitted_protocol(calibration), scores)[_WARM_UP:]
    delays = np.where(excluded.any(axis=0), excluded.argmax(axis=0) + 1, np.inf).reshape(len(cases), _TRIALS)
    return [Detection(size, frequency, row) for (frequency, size), row in zip(cases, delays, strict=True)]
