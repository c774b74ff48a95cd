"""Tries `calibrated` on the recordings of honest links that a scenario names, and warns if it convicts any."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...consensus import Protocol, Sample
from ...consensus.arrays import Flags
from ...consensus.measurements import score_range_errors
from ..inputs.recordings import scores_by_link
from ..inputs.scores import Trace
from ..inputs.table import read_table
from ..link_series import Link, LinkSeries
from ..network import Network
from .model import Scenario
from .world import RangeSettings


def allowance_warning(protocol: Protocol, key: str, honest: LinkSeries) -> Iterator[str]:
    if convicted := honest and honest.scores_lost(protocol):
        traits = honest.traits()
        yield (
            f"the calibrated detector convicts {len(convicted)} of the {len(honest)} honest links in {key} for good. "
            f"They show a bias of {traits.bias:.2g}, a correlation of {traits.correlation:z.2f} and "
            f"{traits.outliers:.2%} outliers. Raise protocol.tolerance, protocol.correlation and protocol.outliers "
            "until this warning ends, or use `trustmesh calibrate` and the fitted detector."
        )


def links_of_trace(trace: Trace, network: Network, honest: Flags) -> LinkSeries:
    """The scores between `honest` agents."""
    observer, neighbor = network.watched
    wanted, series = (honest[observer] & honest[neighbor]).tolist(), {}
    for _, recorded in sorted(trace.by_round.items()):
        for link, score in recorded.items():
            if wanted[link] and not math.isnan(score):
                series.setdefault(link, []).append(score)
    names = network.names
    return LinkSeries({Link(names[observer[k]], names[neighbor[k]]): np.array(series[k]) for k in series})


def links_of_sample(scenario: Scenario) -> LinkSeries:
    """The scores in the detector's sample, if its file is a trace."""
    sample = scenario.protocol.honest or scenario.trust.honest
    if isinstance(sample, Sample) and sample.path is not None:
        with suppress(InputError):  # A sample needs no more than its column of scores to be in order.
            return scores_by_link(read_table(Path(sample.path), notices=[]))
    return LinkSeries({})


def links_of_ranging(errors: LinkSeries, settings: RangeSettings) -> LinkSeries:
    """The scores of true claims, under the recorded `errors`."""
    offset, scale = settings.offset, settings.scale
    return LinkSeries({link: score_range_errors(series - offset, scale) for link, series in errors.readings.items()})
