"""Control charts whose limits come from a recording of honest links, with exclusion on probation.

Real links differ in their mean, have bad spells and give freak scores, so nothing here assumes a distribution.
Each check keeps a load for each link, which a score s moves by

    load <- clip(load + (badness(s) - load) / span, 0, limit)

The badness is either the shortfall from the typical score, which finds a steady lie, or whether s is below a cut,
which finds a lie that is told now and then. The floor at 0 leaves a sleeper no better off than a newcomer. The cap
lets a link recover as soon from a long bad spell as from a short one.

A load that would pass its limit excludes the link. It returns after a run of scores that keep every load within a
stricter level, and each further exclusion doubles that run. So a liar that goes on stays out, and one that pauses
returns ever more rarely. How often an honest link is excluded is measured by `trustmesh calibrate`, not proven.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats
from ..calibration import Calibration
from ..links import Links
from ..protocol import Protocol
from .base import Detector, Judgment

# Each score of a trusted link shortens its next probation by this many scores. Without that, the rare mistakes of an
# endless run would add up to an exclusion for good.
_FORGIVENESS = 0.01


class LoadRule:
    """How scores move the loads, as (links, checks). A check is a cut, or None for the shortfall, and a span."""

    def __init__(self, typical: float, freak: float, checks: Sequence[tuple[float | None, int]]) -> None:
        self._typical = typical
        self._freak = freak
        self._cuts = np.array([cut or 0.0 for cut, _ in checks])
        self.is_shortfall = np.array([cut is None for cut, _ in checks])
        self.spans = np.array([span for _, span in checks], dtype=np.float64)

    def badness(self, scores: Floats) -> Floats:
        """NaN for a missing score."""
        column = scores[:, None]
        return (self._typical - np.maximum(column, self._freak)) * self.is_shortfall + (column < self._cuts)

    def moved(self, loads: Floats, scores: Floats) -> Floats:
        """The next loads, before the cap. A missing score gives NaN, which passes no limit."""
        return np.maximum(loads + (self.badness(scores) - loads) / self.spans, 0)


class Fitted(Detector, saves="loads probation to_serve"):
    """The evidence is the fullest load as a share of its limit; on probation, 1 plus the share left to serve."""

    evidence_depends_on = ("calibration",)

    def __init__(self, links: Links, protocol: Protocol) -> None:
        super().__init__(links, protocol)
        calibration = protocol.calibration
        if not isinstance(calibration, Calibration):
            raise ValueError("the fitted detector needs protocol.calibration, with its file read in")
        checks = calibration.checks
        self._rule = LoadRule(calibration.typical, calibration.freak, [(check.below, check.span) for check in checks])
        self._limits = np.array([check.limit for check in checks])
        self._releases = np.array([check.release for check in checks])
        self._first_probation = calibration.probation
        self.loads = np.zeros((len(links), len(checks)))
        self.probation = np.zeros(len(links))
        self.to_serve = np.zeros(len(links))

    def take_over(self, earlier: Detector, excluded: Flags) -> None:
        """Loads mean nothing under another calibration, but a conviction stands until its probation is served."""
        if isinstance(earlier, Fitted):
            self.probation, self.to_serve = earlier.probation, earlier.to_serve
        else:
            self.probation, self.to_serve = np.array([excluded, excluded]) * float(self._first_probation)

    def observe(self, scores: Floats) -> Judgment:
        scored = ~np.isnan(scores)
        loads = self._rule.moved(self.loads, scores)
        np.minimum(loads, self._limits, out=self.loads, where=scored[:, None])
        evidence = (np.fmax(loads, self.loads) / self._limits).max(axis=1)
        trusted = self.to_serve == 0
        self.probation = np.maximum(self.probation - _FORGIVENESS * (scored & trusted), 0)
        if trusted.all() and evidence.max(initial=0) <= 1:
            return Judgment(evidence, 1.0)
        failed = np.where(trusted, evidence > 1, (loads > self._releases).any(axis=1))
        np.maximum(2 * self.probation, self._first_probation, out=self.probation, where=failed & trusted)
        self.to_serve = np.where(failed, self.probation, np.maximum(self.to_serve - scored, 0))
        # Rounded up, since a sliver of a score would vanish beside the 1.
        left = np.ceil(self.to_serve) / np.maximum(np.ceil(self.probation), 1)
        return Judgment(np.where(left > 0, 1 + left, evidence), 1.0)
