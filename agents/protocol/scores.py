"""What a machine needs of its source of scores."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Set

from ...broker.messages import Scores, Value
from ...common.troubles import Trouble
from .context import Context
from .inbox import Ticket, Used
from .participant import Participant
from .peer import Peer


class ScoreSource(ABC):
    def __init__(self, context: Context, participant: Participant) -> None:
        self._context = context
        self._participant = participant
        self._peers = participant.peers
        self.timer = math.inf

    @abstractmethod
    def add(self, message: Scores, scores: Mapping[str, float | None], now: float) -> None:
        """`scores` are those of the message that concern a peer."""

    @abstractmethod
    def take(self, used: Used, now: float) -> list[list[float]]:
        """The scores of a round that is ending, as rows with one entry for each peer. The last row is the fullest."""

    def ticket(self, peer: Peer, message: Value | None, payload: bytes, now: float) -> Ticket | None:
        """Take note of a payload, which gave `message` or was unreadable."""

    def handle_timer(self, now: float) -> None:
        """`timer` has come."""

    def heed(self, score: float | None, now: float) -> None:
        """Report any trouble that comes with a score of the robot's own program."""

    def troubles(self, now: float) -> list[Trouble]:
        return []

    # In lockstep, a round also waits for its scores. `skipped` are the peers that it goes on without.

    @abstractmethod
    def request(self, skipped: Set[str], now: float, *, again: bool) -> None:
        """The agent has sent its value for a round, for the first time or `again`."""

    @abstractmethod
    def screen(self, used: Used, skipped: Set[str]) -> Used:
        """Without the messages that may not move the value, for want of a score."""

    def arrived(self, peer: Peer, now: float) -> None:
        """A message of this peer has come in during a round."""

    def missing(self, skipped: Set[str], *, to_blame: bool = False) -> Set[str]:
        """The peers whose scores keep the round open, as their values would; or only those that are `to_blame`."""
        return frozenset()

    def due(self) -> float:
        """Until when to wait for further scores, once nothing keeps the round open."""
        return -math.inf
