"""For how long a link stays trusted without news. That follows the world: the link's pace, and the sensor's.

A link needs three kinds of news: a message, a message that could be used, and a score. It may go without each for
`patience` rounds, or for five times its longest recent gap if that is more. One gap can at most triple that allowance.
Once 32 gaps in a row have each been under a tenth of it, each piece of news shortens it again by a 64th. A link that is
regular thus lasts through a few missed turns, and one that loses news at random is not taken for a better one after a
lucky spell.

A peer decides when it speaks, and may be able to avoid the sensor. So the allowance for silence is capped, the more so
while it speaks often. That for scores can grow only to four times what the sensor needs for the link that it serves
best. A neighbor that speaks seldom is also scored seldom, so a gap in the scores counts only if it has two messages.
"""

import numpy as np
from numpy.typing import NDArray

from .arrays import Flags, Floats, but_not, every, some
from .links import Links
from .stateful import Stateful

MESSAGE, USED, SCORE = range(3)

_MARGIN = 5
_MOST_GROWTH = 3
_AMPLE_GAPS, _DECAY = 32, 63 / 64
_CAPS = np.array([[20.0], [64.0], [64.0]])  # In patiences.
_CAP_WHILE_FREQUENT = 6  # For silence, plus 1 for each round of the last gap.
_BEYOND_BEST = 4
_ONE, _CHANCES = np.array(1), np.array([[0], [2], [2]])


class Freshness(Stateful, saves="known missed chances stretch ample_gaps"):
    """Its tables are (3, links), with a row for each kind of news."""

    def __init__(self, links: Links, patience: int) -> None:
        self._links = links
        self._patience = np.array(patience)
        self._short_gap = np.array(patience // _MARGIN)
        self.known = np.zeros(len(links), dtype=np.bool_)
        """Whether a message has ever come. The wait for the first says nothing about a link's pace."""
        self.missed = np.zeros((3, len(links)), dtype=np.int64)
        """Rounds since the last news."""
        self.chances = np.zeros((3, len(links)), dtype=np.int64)
        """Messages since then."""
        self.stretch = np.ones((3, len(links)))
        """The allowance, in patiences."""
        self.ample_gaps = np.zeros((3, len(links)), dtype=np.int64)
        """For how many gaps in a row half of a stretched allowance would have done."""
        self._unstretched = self.stretch.tobytes()
        self._flawless = False

    def allowance(self) -> Floats:
        """In rounds."""
        return self._patience * self.stretch

    def is_stretched(self) -> bool:
        return self.stretch.tobytes() != self._unstretched

    def count(self, news: Flags, cleared: Flags) -> Flags | None:
        """Take in a round, and return what is fresh; None if that is everything, as it was in the round before.

        Links that the detector has not `cleared` set no standard for the others.
        """
        was_flawless, self._flawless, stretched = self._flawless, every(news), self.is_stretched()
        if was_flawless and self._flawless and not stretched:
            return None
        if not every(self.known) and some(first := but_not(news[MESSAGE], self.known)):
            self.known[first], self.missed[:, first] = True, 0
        gaps, waiting = self.missed * news, ~news
        if stretched := stretched or some(gaps > self._short_gap):
            self._learn(gaps * (self.chances >= _CHANCES), news, cleared)
        self.missed, self.chances = (self.missed + _ONE) * waiting, (self.chances + news[MESSAGE]) * waiting
        if not stretched:
            return self.missed < self._patience
        return (self.missed < self.allowance()) | (self.chances < _CHANCES)

    def _learn(self, gaps: NDArray[np.int64], news: Flags, cleared: Flags) -> None:
        stretch = self.stretch
        wanted = np.minimum(_MARGIN * gaps / self._patience, _MOST_GROWTH * stretch)
        worth_keeping = 2 * wanted
        if some(worth_keeping >= stretch):
            wanted, worth_keeping = np.minimum([wanted, worth_keeping], self._most_stretch(cleared))
        self.ample_gaps = (self.ample_gaps + news) * ((worth_keeping < stretch) & (stretch > 1))
        shrinks = news & (self.ample_gaps >= _AMPLE_GAPS)
        self.stretch = np.maximum(np.where(shrinks, np.maximum(_DECAY * stretch, 1), stretch), wanted)
        np.minimum(
            self.stretch[MESSAGE], _CAP_WHILE_FREQUENT + gaps[MESSAGE], out=self.stretch[MESSAGE], where=news[MESSAGE]
        )

    def _most_stretch(self, cleared: Flags) -> Floats:
        # A link that is still waiting shows the sensor to be at least that slow.
        needs = np.where(cleared, np.maximum(self.stretch, _MARGIN * self.missed / self._patience), np.inf)
        most = np.full(needs.shape, np.inf)
        for row in (USED, SCORE):
            most[row] = _BEYOND_BEST * self._links.spread(-self._links.max(-needs[row]))
        return np.minimum(most, _CAPS)
