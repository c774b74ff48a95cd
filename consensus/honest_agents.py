"""One round of the honest protocol: judge the links, then move the values."""

import numpy as np

from .arrays import Flags, Floats
from .detectors import Judgment, find_detector
from .links import Links
from .protocol import Protocol
from .settings import ValueRange
from .stateful import Stateful
from .updates import Exchange, find_update


class HonestAgents(Stateful):
    """A batch of honest agents: one in a live process, all of many runs in the simulator."""

    def __init__(self, links: Links, protocol: Protocol, value_range: ValueRange, initial: Floats) -> None:
        self._links = links
        self._protocol = protocol
        self._range = value_range
        self.detector = find_detector(protocol.detector)(links, protocol)
        self.update = find_update(protocol.update)(links, protocol, initial)
        self.values = initial.copy()
        self.trusted = np.zeros(len(links), dtype=np.bool_)
        self.banned = np.zeros(len(links), dtype=np.bool_)
        self.ever_scored = np.full(len(links), not self.detector.uses_scores)
        self.rounds_unheard = np.zeros(len(links), dtype=np.int64)
        self.rounds_unscored = np.zeros(links.observers, dtype=np.int64)
        self.holding = np.zeros(links.observers, dtype=np.bool_)
        self._flawless = False

    def step(self, round: int, received: Floats, heard: Flags, scores: Floats, sum_gaps: Floats | None) -> Judgment:
        """Finish `round`. Afterward `trusted` is this round's trusted set and `values` the next values."""
        judgment = self.detector.observe(scores)
        _check_shape(self.detector, judgment.evidence, scores.shape)
        self.trusted = (judgment.evidence <= judgment.threshold) & ~self.banned
        flawless = bool(heard.all()) and not np.isnan(scores).any()
        if not (flawless and self._flawless):  # A second flawless round in a row changes none of the counts.
            self._count_absences(heard, ~np.isnan(scores))
            self.trusted &= self.ever_scored & (self.rounds_unheard < self._protocol.patience)
        self._flawless = flawless
        if round >= self._protocol.first_update:
            moved = self.update.step(Exchange(round, self.values, received, heard, self.trusted, sum_gaps))
            _check_shape(self.update, moved, self.values.shape)
            moved = self._range.clip(moved)
            self.values = moved if flawless else np.where(self.holding[:, None], self.values, moved)
        return judgment

    def _count_absences(self, heard: Flags, scored: Flags) -> None:
        """A silent neighbor leaves the trusted set, so striking and vanishing keeps nothing under `refund`."""
        self.rounds_unheard = np.where(heard, 0, self.rounds_unheard + 1)
        if self.detector.uses_scores:
            self.ever_scored |= scored
            self.rounds_unscored = np.where(self._links.sum(scored) > 0, 0, self.rounds_unscored + 1)
            never_scored = self._links.sum(self.ever_scored) == 0
            self.holding = never_scored | (self.rounds_unscored >= self._protocol.patience)


def _check_shape(rule: object, answer: object, expected: tuple[int, ...]) -> None:
    """Numpy would broadcast a user's misshapen answer into a wrong result without a word."""
    shape = getattr(answer, "shape", None)
    if shape != expected:
        found = type(answer).__name__ if shape is None else f"an array of shape {shape}"
        raise ValueError(f"{type(rule).__name__} gave {found}; it must give an array of shape {expected}")
