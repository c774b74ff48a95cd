"""A recording's calibration, with what was learned about both on the way."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...common.errors import InputError
from ...consensus import Protocol, Sample
from ...consensus.calibration import Calibration
from ...consensus.distributions import MAX_SAMPLE_SIZE
from ..link_series import Link, LinkSeries
from .fit import ADVISED_LINKS, SPANS, fit
from .suspects import find_suspects
from .trials import Detection, held_out_losses, try_drops

MIN_LINKS, MIN_LENGTH = 2, 100
ADVISED_LENGTH = 4 * max(SPANS)

_TOLERATED_LOSS = 0.01


@dataclass(frozen=True)
class Assessment:
    calibration: Calibration
    used: LinkSeries
    too_short: list[Link]
    suspects: LinkSeries
    lost: dict[Link, int]
    """The scores during which each link was excluded, while it was held out."""
    detections: list[Detection]
    convicted: int
    """How many links `calibrated` would exclude for good, with these scores as its sample and no allowances."""

    @property
    def false_exclusion(self) -> float:
        return sum(self.lost.values()) / len(self.used.pooled)

    def warnings(self) -> Iterator[str]:
        if self.too_short:
            yield f"left out for having fewer than {MIN_LENGTH} scores: {_listing(self.too_short)}."
        if suspects := list(self.suspects.readings):
            one = len(suspects) == 1
            kept = suspects[0] in self.used.readings
            yield (
                f"{'1 link looks like an attacker' if one else f'{len(suspects)} links look like attackers'}, "
                f"scoring far below the rest: {_listing(suspects)}. "
                + (
                    "With --keep-all, lies that score alike will pass."
                    if kept
                    else f"Left out, so the detector will exclude such links. If {'it is' if one else 'they are'} "
                    "honest, pass --keep-all."
                )
            )
        if (length := int(np.median(self.used.lengths))) < ADVISED_LENGTH:
            yield (
                f"the recording is too short to show a link's bad spells: a median of {length} scores a link. "
                f"Record {ADVISED_LENGTH} or more."
            )
        if len(self.used) < ADVISED_LINKS:
            yield f"{len(self.used)} links are too few to show how links differ. Record {ADVISED_LINKS} or more."
        if self.false_exclusion > _TOLERATED_LOSS:
            yield (
                f"links that were held out lost {self.false_exclusion:.1%} of their rounds ({_listing(self.lost)}). "
                "The calibration covers them, but a new link may differ as much. Record more links."
            )
        if all(np.isinf(detection.delay(0.5)) for detection in self.detections):
            yield "no drop in scores is caught, since the recorded scores are already that low. Check the sensor."


def assess(recording: LinkSeries, *, keep_all: bool = False) -> Assessment:
    """Raises an `InputError` for a recording that is too short to say anything."""
    too_short = [link for link, scores in recording.readings.items() if len(scores) < MIN_LENGTH]
    usable = recording.without(too_short)
    if len(usable) < MIN_LINKS:
        raise InputError(
            f"the recording is too short: {len(usable)} of its {len(recording)} links have {MIN_LENGTH} scores or "
            f"more, and {MIN_LINKS} must. Aim for {ADVISED_LINKS} links with {ADVISED_LENGTH} scores each."
        )
    suspects = find_suspects(usable)
    used = usable if keep_all else usable.without(suspects)
    if len(used) < MIN_LINKS:
        raise InputError(
            f"all links but one look like attackers, scoring far below it: {_listing(suspects)}. "
            "Record more links, or pass --keep-all if these are honest."
        )
    calibration = fit(used)
    sample = Sample(scores=used.pooled[:: -(-len(used.pooled) // MAX_SAMPLE_SIZE)].tolist())
    return Assessment(
        calibration=calibration,
        used=used,
        too_short=too_short,
        suspects=usable.only(suspects),
        lost=held_out_losses(used),
        detections=try_drops(used, calibration),
        convicted=len(used.scores_lost(Protocol(detector="calibrated", honest=sample))),
    )


def _listing(links: Collection[Link], most: int = 8) -> str:
    shown = ", ".join(map(str, islice(links, most)))
    return shown if len(links) <= most else f"{shown} and {len(links) - most} more"
