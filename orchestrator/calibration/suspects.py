"""Finds the links of a recording that score like attackers. One of them would teach the detector to accept lies.

Holding out one link at a time would not do, because two liars cover for each other. This is a forward search, as
Atkinson and Riani use for outliers: start from the best links, admit each link that a calibration on those
accepts, and repeat. Links are judged leniently, so that one that is merely the worst is admitted.
"""

import numpy as np

from ..link_series import Link, LinkSeries
from .fit import fit, fitted_protocol

# What is added to a link's scores when it is judged by one other. More links know more of how links differ.
_LENIENCY = 0.25
_LOW_TAIL = 0.02


def find_suspects(recording: LinkSeries) -> list[Link]:
    """Of no use unless a quarter of the links are honest."""

    def merit(link: Link) -> float:
        scores = recording.readings[link]
        return float(np.quantile(scores, _LOW_TAIL) + scores.mean())

    best_first = sorted(recording.readings, key=merit, reverse=True)
    suspects = best_first[max(len(best_first) // 4, 1) :]
    while suspects:
        admitted = recording.without(suspects)
        excused = LinkSeries({link: recording.readings[link] + _LENIENCY / len(admitted) ** 0.5 for link in suspects})
        rejected = excused.scores_lost(fitted_protocol(fit(admitted, cover_unseen_links=False)))
        if len(rejected) == len(suspects):
            break
        suspects = list(rejected)
    return sorted(suspects)
