"""Tries a calibration: on honest links that it has not seen, and on links whose scores drop."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...consensus.arrays import Floats
from ...consensus.calibration import Calibration
from ..link_series import Link, LinkSeries, exclusions
from .fit import fit, fitted_protocol

DROPS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7)
FREQUENCIES = {1.0: "every round", 0.5: "half the rounds", 0.1: "a tenth of the rounds"}
HORIZON = 500

_FOLDS = 8
_TRIALS = 200
_WARM_UP = 128


@dataclass(frozen=True)
class Detection:
    """What came of lowering the scores by `drop`, in a share `frequency` of the rounds."""

    drop: float
    frequency: float
    delays: Floats
    """The scores until each trial's exclusion; infinite beyond `HORIZON`."""

    def delay(self, share: float) -> float:
        """The scores after which this share of the trials had been excluded."""
        return float(np.quantile(self.delays, share, method="inverted_cdf"))


def held_out_losses(recording: LinkSeries) -> dict[Link, int]:
    """`scores_lost`, with each link judged by a calibration on other links.

    The two directions between a pair of agents share one radio path, so they are held out together.
    """
    paths: dict[frozenset[str], list[Link]] = {}
    for link in recording.readings:
        paths.setdefault(frozenset(link), []).append(link)
    groups = list(paths.values()) if len(paths) > 1 else [[link] for link in recording.readings]
    lost: dict[Link, int] = {}
    for fold in np.array_split(np.random.default_rng(0).permutation(len(groups)), min(len(groups), _FOLDS)):
        held_out = [link for group in fold for link in groups[group]]
        lost |= recording.only(held_out).scores_lost(fitted_protocol(fit(recording.without(held_out))))
    return lost


def try_drops(recording: LinkSeries, calibration: Calibration) -> list[Detection]:
    """Replay the links from random places, and lower their scores once the loads have settled."""
    random, rounds = np.random.default_rng(0), np.arange(_WARM_UP + HORIZON)[:, None]
    links = np.resize(random.permutation(len(recording)), _TRIALS)
    honest = recording.looped(links, random.integers(recording.lengths[links]) + rounds)
    chances = np.where(rounds < _WARM_UP, 1, random.random(honest.shape))
    cases = list(product(FREQUENCIES, DROPS))
    lowered = np.hstack([np.maximum(honest - drop * (chances < frequency), 0) for frequency, drop in cases])
    excluded = exclusions(fitted_protocol(calibration), lowered)[_WARM_UP:]
    delays = np.where(excluded.any(axis=0), excluded.argmax(axis=0) + 1, np.inf).reshape(len(cases), _TRIALS)
    return [Detection(drop, frequency, row) for (frequency, drop), row in zip(cases, delays, strict=True)]
