"""How an agent whose reading counts for less than a whole one, or for nothing, follows the fleet.

With reading r, weight w and a running mean m of its own value, the input that its update gets is

    u = w r + (1 - w) m

At rest m is the value x, and the update has made the x - u of all agents add up to 0. So the w (x - r) add up to 0,
which makes x the weighted mean. That this converges under loss and delay is measured, not proven.

An agent with no reading must not pull the fleet toward the value that it happens to start with. So each says, for each
quantity, how many links away the nearest reading is. It is at `HOLDING` once the fleet has lost them all, and `BLANK`
if none has ever reached it. Such an agent takes over the value of a neighbor that knows better, and until it has,
their link carries nothing.
"""

from collections.abc import Sequence

import numpy as np

from ...common.troubles import Code, Trouble
from ...consensus.arrays import Flags, Floats, Indices
from ...consensus.quantities import Layout
from .inbox import Heard, Used
from .inputs import Inputs

HOLDING = 64
BLANK = HOLDING + 2  # One that is a link away from a holding agent would count HOLDING + 1.

_RATE = 0.2  # Of the running mean.


class Follower:
    """In each round: `input`, `idle`, the update, and `follow`. Arrays of hops have a column for each quantity."""

    def __init__(self, layout: Layout, inputs: Inputs) -> None:
        self._layout, self._inputs = layout, inputs
        self._firsts = [place.start for place in layout.places.values()]
        self._angles = [(name, it) for name, it in layout.quantities.items() if it.is_angle]
        self.hops: Indices = np.where(self._reads(), 0, BLANK)
        self._mean: Floats | None = None
        """None before the first round."""

    @property
    def blank(self) -> list[str]:
        return self._beyond(BLANK)

    def report(self) -> list[int] | None:
        """For a message."""
        return hops if any(hops := self.hops.tolist()) else None

    def has_all(self) -> bool:
        """Whether it has every reading in full, and so has nothing to `follow`."""
        return self._inputs.are_whole and not self.report()

    def input(self, value: Floats) -> Floats:
        readings, weights = self._inputs.readings, self._inputs.weights
        if self._inputs.are_whole:
            self._mean = readings
            return readings
        mean = value if self._mean is None else self._mean + _RATE * (value - self._mean)
        is_first = (self._layout.spread(self.hops) >= HOLDING) & (weights > 0)
        # It starts from the reading, so that the input does not jump when that loses weight.
        self._mean = np.where((weights == 1) | is_first, readings, mean)
        return weights * readings + (1 - weights) * self._mean

    def idle(self, used: Used) -> Flags | None:
        """(links, d): where one end has yet to take over the other's value. None if no end lacks a reading."""
        if not (self.report() or any(message and message.hops for message in used)):
            return None
        theirs = self._table([message.hops if message else self.report() for message in used])
        return self._layout.spread(_knows_less(self.hops, theirs) | _knows_less(theirs, self.hops)).astype(np.bool_)

    def follow(self, value: Floats, latest: Sequence[Heard]) -> Floats:
        """With the last message of each trusted neighbor. Returns the value to go on from."""
        reads, theirs = self._reads(), self._table([message.hops for message in latest])
        teachers = _knows_less(self.hops, theirs) & ~reads
        nearest = np.minimum(theirs.min(axis=0, initial=HOLDING) + 1, HOLDING)
        stays_blank = (self.hops == BLANK) & ~teachers.any(axis=0)
        self.hops = np.where(reads, 0, np.where(stays_blank, BLANK, nearest))
        if self._mean is not None and teachers.any():
            value, values = value.copy(), np.array([message.value for message in latest])
            for place, rows in zip(self._layout.places.values(), teachers.T, strict=True):
                if rows.any():
                    value[place] = self._mean[place] = np.median(values[rows, place], axis=0)
        return value

    def troubles(self, value: Floats) -> list[Trouble]:
        troubles, unread = [], self._beyond(HOLDING)
        if unread:
            which = f" of {', '.join(unread[:4])}" * self._layout.is_named
            troubles.append(Trouble(Code.NO_READING, f"no robot that it can reach has a reading{which}"))
        for name, angle in self._angles:
            if name not in unread and angle.amount(value[self._layout.places[name]].tolist()) is None:
                text = f"the readings of {name} cancel, and so have no mean direction"
                return [*troubles, Trouble(Code.ANGLES_CANCEL, text)]
        return troubles

    def _reads(self) -> Flags:
        return self._inputs.weights[self._firsts] > 0

    def _beyond(self, least: int) -> list[str]:
        return [name for name, hops in zip(self._layout.places, self.hops.tolist(), strict=True) if hops >= least]

    def _table(self, reports: Sequence[list[int] | None]) -> Indices:
        """An agent that says nothing has every reading."""
        rows = [hops or [0] * len(self.hops) for hops in reports]
        return np.minimum(np.array(rows, dtype=np.intp).reshape(-1, len(self.hops)), BLANK)


def _knows_less(ours: Indices, theirs: Indices) -> Flags:
    """Whether taking over would get us below `ours`: from `BLANK` to `HOLDING`, or from that to a reading."""
    return (ours >= HOLDING) & (theirs + 1 < ours)
