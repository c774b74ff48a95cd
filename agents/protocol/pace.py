"""What a machine needs of its pace, which says when a round ends and which messages count in it."""

import math
from abc import ABC, abstractmethod

from .context import Context
from .inbox import Heard, Used
from .participant import Participant
from .peer import Peer


class Pace(ABC):
    def __init__(self, context: Context, participant: Participant) -> None:
        self._context = context
        self._participant = participant
        self._peers = participant.peers
        self._period = context.config.period
        self._period_ends = -math.inf
        self.timer = math.inf

    @abstractmethod
    def open_round(self, now: float) -> None:
        """The agent has sent its value for a new round."""

    @abstractmethod
    def hear(self, peer: Peer, heard: Heard | None, now: float) -> None:
        """A message has come in; None for one that was refused."""

    @abstractmethod
    def handle_timer(self, now: float) -> Used | None:
        """If the round ends now: the messages that count in it."""

    @abstractmethod
    def is_isolated(self) -> bool: ...

    def reconsider(self, now: float) -> None:
        """Scores or an order have come in, which may end the round sooner."""

    def hurry(self, now: float) -> None:
        """An order waits for the end of the round, and may be the one that mends far too long a period."""

    def finish(self, now: float) -> None:
        """No round follows. The agent may leave once there is no `timer`."""
        self.timer = math.inf

    def awaited(self) -> tuple[int, int]:
        """How many values and how many scores must still come before the round can end ahead of `timer`."""
        return 0, 0

    def _next_beat(self, now: float) -> float:
        """A little lateness is made up, so the period does not drift. After a long wait the beat starts anew."""
        start = self._period_ends if now - self._period_ends < self._period / 4 else now
        self._period_ends = start + self._period
        return now + (self._period_ends - now)
