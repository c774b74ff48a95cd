"""Scores a robot's ranges with its radios' bias taken off, and records them for a calibration."""

import math
import os
import weakref
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Protocol

from ..broker.topics import agent_user
from ..common.log import part_log
from ..common.troubles import Code, Trouble, TroubledScore
from ..consensus.calibration import WATCHED_RANGES, Calibration, RangeModel
from ..consensus.measurements import range_score
from .calibration_file import read_calibration
from .score_recorder import RangeRecorder

# A trouble ends at this share of the tolerance, so that a radio right at it does not flicker.
_RELIEF = 0.7


class _HasCalibration(Protocol):
    @property
    def calibration(self) -> Calibration | None: ...


class RangeScorer:
    """Scores how well a neighbor's claimed position fits the measured range, as the calibration expects it.

        scorer = RangeScorer("calibration.toml", "rover-1")
        score = scorer.score(neighbor, radio.range_to(neighbor), own=position, claimed=value)

    `calibration` is a path, or an `Agent`, whose calibration is then followed when the operator replaces it. With none,
    or one that was made from scores, this is `range_score`. A radio goes by its robot's name.

    `record` names a CSV for `trustmesh calibrate`, to which each range is added with the claimed distance as the true
    one, until the file holds `record_megabytes`.
    """

    def __init__(
        self,
        calibration: str | os.PathLike[str] | Calibration | _HasCalibration | None,
        own_name: str,
        *,
        record: str | os.PathLike[str] | None = None,
        record_megabytes: float = 2,
    ) -> None:
        self._source = (
            read_calibration(Path(calibration)) if isinstance(calibration, str | os.PathLike) else calibration
        )
        self._model: RangeModel | None = None
        self._name = own_name
        self._errors: dict[str, deque[float]] = {}
        """The latest, on each link with an unknown radio."""
        self._troubles: dict[str, Trouble] = {}
        self._recorder = None
        if record is not None:
            log = part_log(agent_user(own_name))
            self._recorder = RangeRecorder(Path(record), own_name, int(record_megabytes * 2**20), log)
            weakref.finalize(self, self._recorder.close)

    @property
    def trouble(self) -> str | None:
        """Names a radio that the calibration does not know and that has a bias of its own, or else is None.

        An `Agent` that gets these scores reports the same as `unknown_radio`.
        """
        return next((trouble.text for trouble in self._troubles.copy().values()), None)

    def score(
        self, neighbor: str, measured: float | None, own: Sequence[float], claimed: Sequence[float]
    ) -> float | None:
        """The score of a neighbor that claims to be at `claimed`, or None unless `measured` is finite and above 0.

        `own` and `claimed` are positions, in the unit of the recording that the calibration was made from.
        """
        if measured is None or not 0 < measured < math.inf:
            return None
        distance = math.dist(own, claimed)
        if self._recorder and math.isfinite(distance):
            self._recorder.add(neighbor, measured, distance)
        if (model := self._present_model()) is None:
            return range_score(measured, own, claimed)
        error = measured - distance - float(model.bias(self._name, neighbor, distance))
        score = float(model.scores(error))
        if self._name not in model.radios or neighbor not in model.radios:
            self._watch(neighbor, error, model)
        troubles = self._troubles.copy()  # Calls may come from several threads.
        return TroubledScore(score).because(next(iter(troubles.values()))) if neighbor in troubles else score

    def _present_model(self) -> RangeModel | None:
        calibration = self._source if isinstance(self._source, Calibration | None) else self._source.calibration
        if (model := calibration.ranging if calibration else None) is not self._model:
            self._model, self._errors, self._troubles = model, {}, {}
        return model

    def _watch(self, neighbor: str, error: float, model: RangeModel) -> None:
        errors = self._errors.setdefault(neighbor, deque(maxlen=WATCHED_RANGES))
        errors.append(error)
        if len(errors) < WATCHED_RANGES:
            return
        offset = median(errors)
        if abs(offset) <= _RELIEF * model.tolerance:
            self._troubles.pop(neighbor, None)
        elif abs(offset) > model.tolerance and neighbor not in self._troubles:
            unknown = " and ".join(f"{name!r:.40}" for name in (self._name, neighbor) if name not in model.radios)
            self._troubles[neighbor] = Trouble(
                Code.UNKNOWN_RADIO,
                f"the calibration lacks the radio of {unknown}, and ranges to {neighbor!r:.40} read {abs(offset):.3g} "
                f"too {'long' if offset > 0 else 'short'}; unless that is a lie, record and calibrate again",
            )
