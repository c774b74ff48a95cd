"""A recording's calibration, with what was learned about both on the way."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...common.errors import InputError
from ...consensus import Protocol, Sample
from ...consensus.calibration import Calibration
from ...consensus.distributions import MAX_SAMPLE_SIZE
from ..link_series import OUTLIER_DEVIATIONS, Link, LinkSeries, Recording, robust_deviation
from .fit import ADVISED_LENGTH, ADVISED_LINKS, lengthened
from .learning import Lesson, learn, scores_in_sight
from .suspects import find_suspects
from .trials import Detection, held_out_losses, shares_lost, try_lies

MIN_LINKS, MIN_READINGS = 2, 200

_LONG_ENOUGH = 100
_TOLERATED_LOSS = 0.01


@dataclass(frozen=True)
class Assessment:
    lesson: Lesson
    lengths: dict[Link, int]
    """Of every link in the recording, used or not."""
    too_short: list[Link]
    suspects: LinkSeries
    lost: dict[Link, float]
    """The share of its rounds in which each link was excluded, by a calibration that had not seen it."""
    detections: list[Detection]
    convicted: int
    """How many links `calibrated` would exclude for good, with these scores as its sample and no allowances."""

    @property
    def calibration(self) -> Calibration:
        return self.lesson.calibration

    @property
    def used(self) -> LinkSeries:
        return self.lesson.scores

    @property
    def catches_lies(self) -> bool:
        return any(math.isfinite(detection.delay(0.5)) for detection in self.detections)

    def false_exclusion(self, links: Collection[Link]) -> float:
        """The share of these links' rounds that was lost."""
        rounds = sum(self.lengths[link] for link in links)
        return sum(self.lost.get(link, 0) * self.lengths[link] for link in links) / rounds

    def warnings(self) -> Iterator[str]:
        if self.too_short:
            yield f"left out for being far shorter than the rest: {_listing(self.too_short)}."
        if self.suspects:
            yield self._about_suspects()
        if self.lesson.spells:
            yield self._about_spells()
        if (model := self.calibration.ranging) and model.long_weight < 1:
            yield (
                "some links read far too long throughout, as if out of sight. Such errors are weighted by "
                f"{model.long_weight:g}, so a claim to be closer must be larger to be caught."
            )
        if odd := self._odd_radios():
            yield (
                f"the bias of these radios is far from the others': {_listing(odd)}. It is taken off like any other, "
                "so make sure that they claimed their true positions."
            )
        if (length := int(np.median(self.used.lengths))) < ADVISED_LENGTH:
            yield (
                f"the links are too short to show their bad spells, with a median of {length} readings. Each is taken "
                f"to go on as it was recorded. If you can, record {ADVISED_LENGTH} or more."
            )
        if len(self.used) < ADVISED_LINKS:
            yield f"{len(self.used)} links are too few to show how links differ. Record {ADVISED_LINKS} or more."
        covered = self.used.without([] if self.lesson.bears_spells else self.lesson.spells.by_link).links
        if covered and (share := self.false_exclusion(covered)) > _TOLERATED_LOSS:
            losers = [link for link in covered if link in self.lost]
            yield (
                f"links that were held out lost {share:.1%} of their rounds ({_listing(losers)}). "
                "The calibration covers them, but a new link may differ as much. Record more links."
            )

    def _about_suspects(self) -> str:
        suspects = self.suspects.links
        one = len(suspects) == 1
        found = (
            f"{'1 link looks like an attacker' if one else f'{len(suspects)} links look like attackers'}, "
            f"scoring far below the rest: {_listing(suspects)}."
        )
        if suspects[0] in self.used.readings:
            return f"{found} With --keep-all, lies that score alike will pass."
        return (
            f"{found} Left out, so the detector excludes such links: here in {self.false_exclusion(suspects):.0%} of "
            f"their rounds. If {'it is' if one else 'they are'} honest, pass --keep-all."
        )

    def _about_spells(self) -> str:
        links = self.lesson.spells.by_link
        found = f"{len(links)} links seem to go out of sight for a while: {_listing(links)}."
        if not self.lesson.bears_spells:
            return f"{found} They are excluded for it, in {self.false_exclusion(links):.0%} of their rounds."
        return (
            f"{found} The calibration bears such spells. So {'a claim to be closer' if self.lesson.bias else 'a lie'} "
            "passes for as long, or for good if it is told only now and then. To exclude for a spell, pass --strict."
        )

    def _odd_radios(self) -> list[str]:
        """A robot that claims all its neighbors to be nearer than they are looks like a radio that reads long."""
        if (bias := self.lesson.bias) is None:
            return []
        radios = bias.model.radios
        apart = np.array(list(radios.values())) - np.median(list(radios.values()))
        bound = OUTLIER_DEVIATIONS * max(robust_deviation(apart), bias.noise)
        return [f"{name!r} by {gap:+.3g}" for name, gap in zip(radios, apart, strict=True) if abs(gap) > bound]


def assess(recording: Recording, *, keep_all: bool = False, strict: bool = False) -> Assessment:
    """Raises an `InputError` for a recording that is too short to say anything."""
    lengths = dict(zip(recording.links, recording.lengths.tolist(), strict=True))
    least = min(np.median(recording.lengths) / 2, _LONG_ENOUGH) if lengths else 0
    too_short = [link for link, length in lengths.items() if length < least]
    usable = recording.without(too_short)
    if len(usable) < MIN_LINKS or usable.lengths.sum() < MIN_READINGS:
        raise InputError(
            f"the recording is too short: it has {usable.lengths.sum():.0f} readings on {len(usable)} usable "
            f"link{'s' * (len(usable) != 1)}, and needs {MIN_READINGS} on {MIN_LINKS} or more. "
            f"Aim for {ADVISED_LINKS} links with {ADVISED_LENGTH} readings each."
        )
    in_sight = scores_in_sight(usable)
    suspects = find_suspects(lengthened(in_sight))
    used = usable if keep_all else usable.without(suspects)
    if len(used) < MIN_LINKS:
        raise InputError(
            f"all links but one look like attackers, scoring far below it: {_listing(suspects)}. "
            "Record more links, or pass --keep-all if these are honest."
        )
    lesson, left_out = learn(used, strict=strict), recording.without(used.links)
    if lesson.bias and not lesson.bias.is_plausible:
        raise InputError(
            "the measured ranges do not follow the true ones. Give both in one unit, and check that the radio works."
        )
    scores = lesson.scores
    sample = Sample(scores=scores.pooled[:: -(-len(scores.pooled) // MAX_SAMPLE_SIZE)].tolist())
    return Assessment(
        lesson=lesson,
        lengths=lengths,
        too_short=too_short,
        suspects=in_sight.only(suspects),
        lost=held_out_losses(used, strict=strict) | (shares_lost(lesson.calibration, left_out) if left_out else {}),
        detections=try_lies(lesson),
        convicted=len(scores.scores_lost(Protocol(detector="calibrated", honest=sample))),
    )


def _listing(names: Collection[object], most: int = 8) -> str:
    shown = ", ".join(map(str, islice(names, most)))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
