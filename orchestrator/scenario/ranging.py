"""The testbed's model of a ranging radio, whose errors are Gaussian or replayed from a recording."""

import numpy as np

from ...consensus.arrays import Flags, Floats
from ...consensus.calibration import Calibration
from ...consensus.draws import Streams
from ...consensus.measurements import score_range_errors
from ...consensus.scores import Sightings
from ..link_series import Ranges
from .world import RangeSettings


class Ranging:
    """Each link draws one of the `recorded` links from its stream, and replays it in a loop from a random place.

    A calibration's bias is taken off as for the recorded radios at the recorded distance. Gaussian errors have none.
    """

    def __init__(
        self, settings: RangeSettings, recorded: Ranges | None, calibration: Calibration | str | None, streams: Streams
    ) -> None:
        self._settings = settings
        self._recorded = recorded
        self._model = model = calibration.ranging if isinstance(calibration, Calibration) else None
        if recorded is not None:
            self._sources = (streams.uniform(0) * len(recorded)).astype(np.intp)
            self._starts = (streams.uniform(1) * recorded.lengths[self._sources]).astype(np.intp)
            self._own_biases = np.array([model.own_bias(*link) if model else 0 for link in recorded.links])

    def scores(self, round: int, ranks: Floats, exposed: Flags, sightings: Sightings | None, links: slice) -> Floats:
        """As a `RangeScorer` gives them, for the `links` that the other arguments describe."""
        from scipy.special import ndtri

        lies, errors = self._understatements(exposed, sightings), self._settings.noise * ndtri(ranks)
        if self._recorded is not None:
            errors += self._replayed(self._recorded, round, lies, links)
        errors = errors + lies - self._settings.offset
        return self._model.scores(errors) if self._model else score_range_errors(errors, self._settings.scale)

    def _replayed(self, recorded: Ranges, round: int, lies: Floats, links: slice) -> Floats:
        """The measured range less the true one, and less the bias at the claimed one."""
        sources, places = self._sources[links], self._starts[links] + round
        errors = recorded.errors.looped(sources, places)
        if self._model is None:
            return errors
        claimed = recorded.distances.looped(sources, places) - lies
        return errors - self._model.common_bias(claimed) - self._own_biases[sources]

    def _understatements(self, exposed: Flags, sightings: Sightings | None) -> Floats:
        """The true range less the claimed one."""
        if self._settings.lie is not None:
            return np.where(exposed, self._settings.lie, 0.0)
        if sightings is None:  # As in `stress`, which asks only for the scores of true claims.
            return np.zeros(len(exposed))
        receiver, sender, claimed = sightings
        return np.hypot(*(sender - receiver).T) - np.hypot(*(claimed - receiver).T)
