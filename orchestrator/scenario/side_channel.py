"""A scenario's source of scores, shared by the simulator and the live trust service."""

import math

import numpy as np

from ...consensus.arrays import Flags, Floats
from ...consensus.scores import Ranks, Sightings, bearing_ranks, score_by_flag
from .experiment import Experiment
from .ranging import Ranging


class SideChannel:
    """Scores the watched links of a batch of runs, run after run."""

    def __init__(self, experiment: Experiment, runs: range) -> None:
        links = np.arange(len(experiment.network.watched.observer))
        self._trust = trust = experiment.scenario.trust
        self._trace = experiment.trace
        self._runs = len(runs)
        self._ranks = Ranks(experiment.streams("score", runs, links), trust.correlation)
        self._losses = experiment.streams("score loss", runs, links)
        self._bias = trust.bias * (2 * experiment.streams("bias", runs, links).uniform(0) - 1) if trust.bias else None
        replays = experiment.streams("range", runs, links)
        self._ranging = trust.range and Ranging(
            trust.range, experiment.ranges, experiment.protocol.calibration, replays
        )
        self.loss = experiment.scenario.faults.score_loss
        self.needs_positions = trust.needs_positions

    def ranks(self, round: int) -> Floats:
        """Every link's rank in `round`."""
        return self._ranks.at(round)

    def scores(
        self, round: int, all_ranks: Floats, exposed: Flags, sightings: Sightings | None, links: slice = slice(None)
    ) -> Floats:
        """The scores on `links`, whose senders did what `exposed` and `sightings` say. NaN marks a lost one."""
        trust, ranks = self._trust, all_ranks[links]
        bias = None if self._bias is None else self._bias[links]
        if self._ranging:
            scores = self._ranging.scores(round, ranks, exposed, sightings, links)
        elif sightings is not None and trust.bearing_noise is not None:
            # Read off the honest distribution, a true claim scores like any other honest transmission.
            scores = trust.honest.draw(bearing_ranks(sightings, ranks, math.radians(trust.bearing_noise)), bias)
        else:
            scores = score_by_flag(trust.honest, trust.attack, ranks, bias, exposed)
        if self._trace is not None:
            replayed = np.tile(self._trace.covered, self._runs)[links]
            scores = np.where(replayed, np.tile(self._trace.at(round), self._runs)[links], scores)
        if self.loss:
            scores[self._losses.uniform(round)[links] < self.loss] = np.nan
        return scores
