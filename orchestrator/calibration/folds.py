"""Splits a recording's links, so that each can be judged by what was learned from others."""

from collections.abc import Sequence

import numpy as np

from ..link_series import Link

_FOLDS = 8


def paths_of(links: Sequence[Link]) -> list[list[Link]]:
    """The two directions between a pair of agents share one radio path."""
    paths: dict[frozenset[str], list[Link]] = {}
    for link in links:
        paths.setdefault(frozenset(link), []).append(link)
    return list(paths.values())


def folds_of(links: Sequence[Link]) -> list[list[Link]]:
    """A path is held out whole, unless it is the only one."""
    groups = paths if len(paths := paths_of(links)) > 1 else [[link] for link in links]
    folds = np.array_split(np.random.default_rng(0).permutation(len(groups)), min(len(groups), _FOLDS))
    return [[link for group in fold for link in groups[group]] for fold in folds]
