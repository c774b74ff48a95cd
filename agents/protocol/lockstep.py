"""Rounds in lockstep: send, wait for each neighbor's value of the same round, update, save.

    resting --> dozing --> collecting --> scoring --> (the next round)

The state is saved before the next value is sent. A restarted agent therefore never contradicts what its neighbors
have already heard, which they would count as a violation.
"""

from abc import abstractmethod
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, ClassVar, assert_never

from ...broker.messages import Value
from ..config import AgentConfig
from .effects import Save
from .link import Heard, Link
from .machine import Machine
from .pacing import Pacer
from .round_inbox import RoundInbox

_TICKS_PER_DEADLINE = 40
_WARY_ROUNDS = 50  # After a lost message, an agent is quick to repeat its own for this long.
_LONGEST_DOZE_SECONDS = 4  # Well within the keep-alive, whose answers are held back too.


class Stage(Enum):
    IDLE = auto()
    """Before the first round, and after the last."""
    RESTING = auto()
    """The value is sent, and the period is not over."""
    DOZING = auto()
    """Waiting quietly. On a sound network lateness means load, and repeating messages would only add to it."""
    COLLECTING = auto()
    """Waiting, repeating its value in case that was lost and to show that it is alive, and giving up on some."""
    SCORING = auto()
    """All values are in, but not all of their scores."""


class LockstepMachine(Machine):
    _LEAD: ClassVar[int]
    """How many rounds ahead a neighbor's message may be."""

    def __init__(self, config: AgentConfig) -> None:
        super().__init__(config)
        self._inboxes = {name: self._new_inbox(name) for name in self.links}
        self._pacer = Pacer(config.neighbors, config.longest_wait, in_touch=config.mode == "testbed")
        self._stage = Stage.IDLE
        self._sent = Value(round=0, value=config.value)
        self._skipped: set[str] = set()
        """The neighbors that this round goes on without."""
        self._late: set[str] = set()
        """Those that it still waits for."""
        self._ticks = self._wary_until = 0
        self._smallest_value = len(self._topics.value("a")) + 4 + len('{"round":0,"value":[0]}')

    def awaited_bytes(self) -> int:
        return self._missing_bytes() if self._stage is Stage.DOZING else 0

    def _new_inbox(self, neighbor: str) -> RoundInbox:
        return RoundInbox(self.links[neighbor], self.config, self.participant.sums.first_round, self._LEAD)

    def _begin(self, now: float) -> None:
        self._enter("running")
        self._next_round(now)

    def _wake(self, now: float) -> None:
        match self._stage:
            case Stage.IDLE:
                self._wake_idle(now)
            case Stage.RESTING:
                self._start_waiting(now)
            case Stage.DOZING:
                self._collect(now)
            case Stage.COLLECTING:
                self._collect(now, overdue=not self._may_close() and self._tick(now))
            case Stage.SCORING:
                self._close_round(now)
            case unknown:
                assert_never(unknown)

    def _next_round(self, now: float) -> None:
        if not self._has_rounds_left:
            self._stage = Stage.IDLE
            self._enter("done")
            return self._after_rounds(now)
        self.participant.open_round()
        self._sent = self._message()
        round, out = (
            self.participant.round,
            {name for name, link in self.links.items() if link.banned or not link.present},
        )
        self._skipped = self._pacer.not_awaited(self._listened_to(), now) | out
        self._late = {name for name, inbox in self._inboxes.items() if not inbox.has_passed(round)} - self._skipped
        self._send(now, again=False)
        if self.config.period or self._has_everything():  # Even a round that waits for nothing lets others run.
            return self._sleep(Stage.RESTING, now + self._pause(now))
        return self._start_waiting(now)

    def _start_waiting(self, now: float) -> None:
        self._pacer.start_waiting(now)
        self._ticks = 0
        if self.participant.round >= self._wary_until and not self._has_everything():
            self._sleep(Stage.DOZING, now + min(self._pacer.deadline / 8, _LONGEST_DOZE_SECONDS))
        else:
            self._collect(now)

    def _collect(self, now: float, *, overdue: bool = False) -> None:
        if not (overdue or self._may_close()):
            self._sleep(Stage.COLLECTING, now + self._pacer.deadline / _TICKS_PER_DEADLINE)
        elif (due := self._scores_due()) > now:
            self._sleep(Stage.SCORING, due)
        else:
            self._close_round(now)

    def _tick(self, now: float) -> bool:
        """Returns whether to close the round without what it lacks."""
        pacer = self._pacer
        self._ticks += 1
        if self._control.phase == "pause" or not self._connected:
            pacer.start_waiting(now)  # Time away from the network is nobody's lateness.
            return False
        if self._ticks in (1, 2, 4) or self._ticks % 8 == 0:  # Backing off, in case the cause is load.
            self._send(now, again=True)
        cut_off = now - self._received_at > pacer.deadline / 4
        abandoned = pacer.give_up(self._to_blame(), self._listened_to(), now, cut_off=cut_off)
        for name in sorted(abandoned):
            self._warnings.add(f"stopped waiting for {name!r}", "if it is only slow, raise the deadline")
        self._late -= abandoned
        self._skipped |= abandoned
        return not self._to_blame() and pacer.overdue(now)

    def _close_round(self, now: float) -> None:
        round = self.participant.round
        messages = {name: inbox.take(round) for name, inbox in self._inboxes.items()}
        if any(message is None and name not in self._skipped for name, message in messages.items()):
            self._wary_until = round + _WARY_ROUNDS
        self._conclude(messages, now)
        self._next_round(now)

    def _hold(self, neighbor: str, message: Heard | None, now: float) -> None:
        """Take note of a neighbor's message, in our own count of rounds; None for one that was refused."""
        inbox, round = self._inboxes[neighbor], self.participant.round
        if message and inbox.hold(message, round):
            self._pacer.heard(neighbor, now)
        if inbox.link.banned:
            self._skipped.add(neighbor)
        elif not inbox.has_passed(round):
            return
        self._late.discard(neighbor)
        if not self._late:
            self._close_soon_if_ready(now)

    def _obey(self, now: float) -> None:
        self._close_soon_if_ready(now)

    def _close_soon_if_ready(self, now: float) -> None:
        """On the timer rather than at once, so that messages which came together count together."""
        if self._stage in (Stage.DOZING, Stage.COLLECTING) and self._may_close():
            self._wake_at = now

    def _sleep(self, stage: Stage, until: float) -> None:
        self._stage, self._wake_at = stage, until

    def _may_close(self) -> bool:
        return self._control.phase == "stop" or (self._control.phase == "run" and self._has_everything())

    def _listened_to(self) -> set[str]:
        return set(self.links) if self.participant.malicious else self.participant.trusted

    @property
    def _isolated(self) -> bool:
        return len(self._skipped) == len(self.links)

    def _timeouts(self) -> dict[str, int]:
        return dict(self._pacer.timeouts)

    def _save(self, now: float) -> None:
        self.effects.append(Save(self._format.encode(self._state()), blocking=True))

    def _link_state(self, link: Link) -> dict[str, Any]:
        return {"banned": link.banned, **self._inboxes[link.name].state()}

    def _restore(self, state: Mapping[str, Any]) -> None:
        super()._restore(state)
        if "peers" in state:
            for inbox, saved in zip(self._inboxes.values(), state["peers"], strict=True):
                inbox.restore(saved)
        else:  # A malicious agent saves none.
            for inbox in self._inboxes.values():
                inbox.start_over(state["round"] - 1, state["sum"])

    # What the testbed and the field do differently.

    @abstractmethod
    def _pause(self, now: float) -> float:
        """Seconds to rest after sending, to keep the period."""

    @abstractmethod
    def _conclude(self, messages: dict[str, Heard | None], now: float) -> None:
        """End the round with those of `messages` that count."""

    def _message(self) -> Value:
        return self._compose()

    def _send(self, now: float, *, again: bool) -> None:
        self._publish_value(self._sent)

    def _has_everything(self) -> bool:
        return not self._late

    def _missing_bytes(self) -> int:
        """The least that must still arrive before this round can close."""
        return len(self._late) * self._smallest_value

    def _to_blame(self) -> set[str]:
        """The neighbors that keep this round open."""
        return self._late

    def _scores_due(self) -> float:
        """Until when to wait for the scores of the values that are in."""
        return float("-inf")

    def _after_rounds(self, now: float) -> None:
        self._finish()

    def _wake_idle(self, now: float) -> None:
        self._finish()
