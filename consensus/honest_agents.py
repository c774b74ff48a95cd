"""One round of the honest protocol: judge the links, then move the values."""

import numpy as np

from .arrays import Flags, Floats, Indices, but_not, check_shape, every, some
from .detectors import Detector, Judgment, find_detector
from .links import Links
from .protocol import Protocol
from .settings import ValueRange
from .stateful import Stateful
from .updates import Contact, Exchange, Offers, find_update

_FORMAT = (
    "detector update values trusted banned absent ever_scored rounds_unheard rounds_since_score rounds_unscored holding"
)


class HonestAgents(Stateful, saves=_FORMAT):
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
        self.rounds_unheard = np.zeros(len(links), dtype=np.int64)
        self.rounds_since_score = np.zeros(len(links), dtype=np.int64)
        self.rounds_unscored = np.zeros(links.observers, dtype=np.int64)
        self.holding = np.zeros(links.observers, dtype=np.bool_)
        self.admitted = np.ones(len(links), dtype=np.bool_)
        """Under an update that runs free, the caller clears this for links that are trusted but not to be used yet."""
        self.online = True
        """The caller clears this while the agent has no broker."""
        self.link_patience: Floats = np.broadcast_to(float(protocol.patience), len(links))
        """The caller raises this for neighbors that keep longer periods."""
        self._flawless = False

    def rewired(self, sources: Indices) -> "HonestAgents":
        """For a batch of one agent: the same agent with other links. Link k was link `sources[k]`, or is new if -1."""
        size, initial = len(sources), self.update.initial
        new, larger = (
            HonestAgents(Links.of_one_agent(n), self._protocol, self._range, initial) for n in (size, size + 1)
        )
        new.copy_links(self, sources, larger)
        new.detector.welcome(sources < 0)
        return new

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
    ) -> Judgment:
        """Finish `round`. Afterward `trusted` is this round's trusted set and `values` the next values.

        An update gets `sum_gaps` if it uses sums, and `offers` if it runs free.
        """
        judgment = self.detector.observe(scores)
        check_shape(self.detector, judgment.evidence, scores.shape)
        cleared = but_not(judgment.evidence <= judgment.threshold, self.banned)
        self.trusted = but_not(cleared, self.absent)
        unscored = np.isnan(scores)
        flawless = every(heard) and not some(unscored)
        if not (flawless and self._flawless):  # A second flawless round in a row changes none of the counts.
            self.trusted &= self._count_absences(heard, unscored)
        self._flawless = flawless
        if offers:
            exchange = Exchange(round, self.values, received, heard, self.trusted & self.admitted, None)
            exchange.contact = Contact(offers, self.admitted, cleared, self.online, self._range)
        elif round >= self._first_update:
            exchange = Exchange(round, self.values, received, heard, self.trusted, sum_gaps)
        else:
            return judgment
        moved = self.update.step(exchange)
        check_shape(self.update, moved, self.values.shape)
        if round >= self._first_update:
            moved = self._range.clip(moved)
            is_held = not flawless and some(self.holding)
            self.values = np.where(self.holding[:, None], self.values, moved) if is_held else moved
        return judgment

    def _count_absences(self, heard: Flags, unscored: Flags) -> Flags:
        """Returns the links with a recent message and a recent score.

        The others leave the trusted set, so that nothing is kept by striking and vanishing, or gained by being
        scored once and never again.
        """
        self.rounds_unheard = (self.rounds_unheard + 1) * ~heard
        if self.detector.uses_scores:
            scored = ~unscored
            self.ever_scored |= scored
            self.rounds_since_score = (self.rounds_since_score + 1) * unscored
            if not self.update.runs_free:  # That has no links without scores, and so returns to its own input.
                self.rounds_unscored = np.where(self._links.sum(scored) > 0, 0, self.rounds_unscored + 1)
                self.holding = (self._links.sum(self.ever_scored) == 0) | (
                    self.rounds_unscored >= self._protocol.patience
                )
        return self.ever_scored & (np.maximum(self.rounds_unheard, self.rounds_since_score) < self.link_patience)
