"""Links that come and go while agents run in lockstep, for the simulator and the testbed alike."""

import numpy as np

from .arrays import Flags
from .honest_agents import HonestAgents
from .protocol import Protocol
from .stateful import Stateful


class Reach(Stateful, saves="rounds_apart"):
    """A stranger can turn up at any time, so each link has an observation window of its own, as in the field."""

    def __init__(self, links: int, protocol: Protocol) -> None:
        self._window = protocol.first_update
        self.rounds_apart = np.zeros(links, dtype=np.int64)

    def apply(self, honest: HonestAgents, in_reach: Flags, gone: Flags) -> None:
        """Before each step. A link is `gone` if either end has left the fleet, and then nothing remains to fade."""
        honest.absent = ~in_reach
        honest.update.forget_links(gone)
        self.rounds_apart += honest.absent

    def observing(self, round: int) -> Flags:
        """The links that have not been in reach for long enough to move a value."""
        return round - self.rounds_apart < self._window
