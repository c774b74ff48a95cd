"""Lines up two field agents whose counts of rounds differ, without either one changing its own.

Robots start at any time, and a majority of liars rules out voting on a common round. So each link gets
an offset instead. The end with the smaller name chooses it, the other adopts its negative, and both
publish theirs; a message counts only while the two cancel. That keeps the flows of `refund` equal and
opposite, which is all that exact recovery needs.
"""

from typing import Any

from ...broker.messages import Offset, Value
from ..config import AgentConfig
from .inbox import FIELD_LEAD, Heard, RoundInbox

_PATIENCE = 12  # Rounds without a usable message before the choosing end picks a new offset.
_SUM_SLACK = 16  # A fresh offset may leave the sums as far apart as this many rounds could.


class Alignment:
    """One link's offset, as seen from one end."""

    def __init__(self, neighbor: str, inbox: RoundInbox, config: AgentConfig) -> None:
        self._inbox = inbox
        self._chooses = config.name < neighbor
        self._uses_sums = inbox.sums_from is not None
        self.offset: Offset | None = None
        self._last_in_step = 0

    def translate(self, message: Heard, own: Value) -> Heard | None:
        """`message` in our own count, or None while the link is out of step. `own` is our latest message."""
        wanted = _negative(message.offset)
        if wanted and len(wanted.sum or []) != (len(own.value) if self._uses_sums else 0):
            return self._inbox.refuse("wrong_dimension", "in its offset")
        if self._chooses:
            if own.round - self._last_in_step >= _PATIENCE and self._sums_have_begun(message, own):
                gaps = [total - ours for total, ours in zip(message.sum or [], own.sum or [], strict=False)]
                self._adopt(Offset.model_construct(rounds=message.round - own.round, sum=gaps or None), own)
                return None
        elif wanted != self.offset and _in_step(message, wanted, own) and self._sums_have_begun(message, own):
            self._adopt(wanted, own)
        if wanted != self.offset or not _in_step(message, wanted, own):
            return None
        if wanted is None:
            return message
        sums = [total - base for total, base in zip(message.sum or [], wanted.sum or [], strict=False)]
        return Heard(message.round - wanted.rounds, message.value, message.ticket, sums or None)

    def used_in(self, round: int) -> None:
        """The neighbor's message for `round` has come.

        One that is two rounds further has stopped waiting for us, and so no longer hears us in time. That lasts if
        the offsets around a cycle do not add up, and only a new offset mends it.
        """
        if not self._inbox.has_passed(round + 2):
            self._last_in_step = round

    def state(self) -> dict[str, Any]:
        return {"offset": self.offset and self.offset.model_dump(), "last_in_step": self._last_in_step}

    def restore(self, saved: dict[str, Any]) -> None:
        self.offset = saved["offset"] and Offset.model_validate(saved["offset"])
        self._last_in_step = saved["last_in_step"]

    def _sums_have_begun(self, message: Heard, own: Value) -> bool:
        """An offset between a growing sum and one still in its observation window would be stale at once."""
        return not self._uses_sums or (message.sum is not None and own.sum is not None)

    def _adopt(self, offset: Offset | None, own: Value) -> None:
        self.offset, self._last_in_step = offset, own.round
        middle = sum(self._inbox.range) / 2
        earlier = [total - _SUM_SLACK * middle for total in own.sum or own.value]
        self._inbox.start_over(own.round - _SUM_SLACK, earlier)


def _negative(offset: Offset | None) -> Offset | None:
    return offset and Offset(rounds=-offset.rounds, sum=offset.sum and [-base for base in offset.sum])


def _in_step(message: Heard, offset: Offset | None, own: Value) -> bool:
    # Wider behind than ahead, so that whoever is heard as ahead is sure to wait.
    return -FIELD_LEAD - 2 <= message.round - (offset.rounds if offset else 0) - own.round <= FIELD_LEAD
