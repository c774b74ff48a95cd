"""One round of the honest protocol: judge the links, then move the values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import Flags, Floats, Indices, but_not, check_shape, every, some
from .detectors import Detector, Judgment, find_detector
from .freshness import MESSAGE, SCORE, USED, Freshness
from .links import Links
from .protocol import Protocol
from .settings import ValueRange
from .stateful import Stateful
from .updates import Contact, Exchange, Offers, find_update


class HonestAgents(Stateful, saves="detector update values trusted banned absent ever_scored holding freshness"):
    """A batch of honest agents: one in a live process, all of many runs in the simulator.

    `detector` replaces the protocol's, for agents that do not all judge alike.
    """

    def __init__(
        self,
        links: Links,
        protocol: Protocol,
        value_range: ValueRange,
        initial: Floats,
        detector: Detector | None = None,
    ) -> None:
        self._links = links
        self._protocol = protocol
        self._first_update = protocol.first_update
        self._range = value_range
        self.detector = detector or find_detector(protocol.detector)(links, protocol)
        self.update = find_update(protocol.update)(links, protocol, initial)
        self.values = initial.copy()
        self.trusted = np.zeros(len(links), dtype=np.bool_)
        self.banned = np.zeros(len(links), dtype=np.bool_)
        self.absent = np.zeros(len(links), dtype=np.bool_)
        """The caller sets this for links that do not exist at present. What is known of them is kept."""
        self.ever_scored = np.full(len(links), not self.detector.uses_scores)
        self.freshness = Freshness(links, protocol.patience)
        self.holding = np.zeros(links.observers, dtype=np.bool_)
        self.admitted = np.ones(len(links), dtype=np.bool_)
        """Under an update that runs free, the caller clears this for links that are trusted but not to be used yet."""

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        if "rounds_unheard" in saved:  # From release 0.1.0.
            self.freshness.known[:] = True
            self.freshness.missed[[MESSAGE, USED]] = saved["rounds_unheard"]
            self.freshness.missed[SCORE] = saved.get("rounds_since_score", 0)

    def rewired(self, sources: Indices) -> "HonestAgents":
        """For a batch of one agent: the same agent with other links. Link k was link `sources[k]`, or is new if -1."""
        size, initial = len(sources), self.update.initial
        new, larger = (
            HonestAgents(Links.of_one_agent(n), self._protocol, self._range, initial) for n in (size, size + 1)
        )
        new.copy_links(self, sources, larger)
        new.detector.welcome(sources < 0)
        return new

    def resettled(self, protocol: Protocol, value_range: ValueRange, excluded: Flags | None) -> "HonestAgents":
        """For a batch of one agent: the same agent under other settings. With `excluded`, its detector is new."""
        self._protocol, self._range, self.values = protocol, value_range, value_range.clip(self.values)
        if excluded is not None:
            earlier, self.detector = self.detector, find_detector(protocol.detector)(self._links, protocol)
            self.detector.take_over(earlier, excluded)
            self.ever_scored |= not self.detector.uses_scores
        return self.rewired(np.arange(len(self._links)))

    def usable(self, heard: Flags, scores: Floats) -> Flags:
        """The messages that may move a value, where each has a score of its own. The paper uses unscored ones too."""
        return but_not(heard, np.isnan(scores)) if self.update.runs_free and self.detector.uses_scores else heard

    def step(
        self,
        round: int,
        received: Floats,
        heard: Flags,
        scores: Floats,
        sum_gaps: Floats | None = None,
        offers: Offers | None = None,
        arrived: Flags | None = None,
    ) -> Judgment:
        """Finish `round`. Afterward `trusted` is this round's trusted set and `values` the next values.

        An update gets `sum_gaps` if it uses sums, and `offers` if it runs free. A message may have `arrived`, and yet
        not count as `heard`, for want of its score.
        """
        judgment = self.detector.observe(scores)
        check_shape(self.detector, judgment.evidence, scores.shape)
        cleared = but_not(judgment.evidence <= judgment.threshold, self.banned)
        self.trusted = but_not(cleared, self.absent)
        scored = scores == scores if self.detector.uses_scores else self.ever_scored  # NaN is no score.
        fresh = self.freshness.count(np.array([heard if arrived is None else arrived, heard, scored]), cleared)
        if fresh is not None:
            self._drop_stale_links(fresh, scored)
        if round < self._first_update:
            return judgment
        trusted = self.trusted & self.admitted if offers else self.trusted
        exchange = Exchange(round, self.values, received, heard, trusted, sum_gaps)
        exchange.contact = offers and Contact(offers, cleared, self._range)
        moved = self.update.step(exchange)
        check_shape(self.update, moved, self.values.shape)
        moved = self._range.clip(moved)
        is_held = fresh is not None and some(self.holding)
        self.values = np.where(self.holding[:, None], self.values, moved) if is_held else moved
        return judgment

    def _drop_stale_links(self, fresh: Flags, scored: Flags) -> None:
        """Otherwise a liar could keep its pull by vanishing, or its trust by avoiding the sensor."""
        self.ever_scored |= scored
        freshly_scored = self.ever_scored & fresh[SCORE]
        self.trusted &= freshly_scored if every(fresh) else freshly_scored & fresh[MESSAGE] & fresh[USED]
        # An agent without scores holds its value. If its update runs free, it returns to its own input instead.
        if self.detector.uses_scores and not self.update.runs_free:
            self.holding = self._links.sum(freshly_scored) == 0
