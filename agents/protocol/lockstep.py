"""The pace of agents that wait for each neighbor's value of the same round.

    resting --> waiting --> repeating --> scoring --> (the next round)

In a testbed all agents count their rounds alike. In the field each link has an `Alignment` between the two counts.
"""

import math
from collections.abc import Callable, Set
from enum import Enum, auto

from .context import Context
from .inbox import Heard, Used
from .pace import Pace
from .participant import Participant
from .peer import Peer
from .punctuality import Pacer
from .scores import ScoreSource

_TICKS_PER_DEADLINE = 40
_ROUNDS_AFTER_LOSS = 50  # For this long after a lost message, an agent repeats its own without waiting first.
_LONGEST_QUIET_SECONDS = 4
_LINGER_SECONDS = 120


class Stage(Enum):
    IDLE = auto()
    """No round is open."""
    RESTING = auto()
    """The value is sent, and the period is not over."""
    WAITING = auto()
    """Quietly. On a sound network lateness means load, and repeating messages would only add to it."""
    REPEATING = auto()
    """Sending the value again, in case it was lost and to show that the agent is alive, and giving up on some."""
    SCORING = auto()
    """All values are in, but not all of their scores."""
    LINGERING = auto()
    """After the last round, a testbed agent stays until it is dismissed, in case its last value or report was lost."""


class Lockstep(Pace):
    """`resend` takes the time, and publishes the agent's last value again."""

    def __init__(
        self, context: Context, participant: Participant, scores: ScoreSource, resend: Callable[[float], None]
    ) -> None:
        super().__init__(context, participant)
        config = context.config
        self._scores, self._resend = scores, resend
        self._pacer = Pacer(config.longest_wait, lambda: self._peers if participant.malicious else participant.trusted)
        self._end = config.rounds if context.is_testbed and config.rounds else math.inf
        self._stage = Stage.IDLE
        self._leave_at = math.inf
        self._skipped: set[str] = set()
        """The neighbors that this round goes on without."""
        self._late: set[str] = set()
        """Those that it still waits for."""
        self._ticks = self._lossy_until = 0

    def open_round(self, now: float) -> None:
        peers, round = self._peers.values(), self._participant.round
        self._skipped = self._pacer.not_awaited([peer.punctuality for peer in peers], now)
        self._late = set()
        for peer in peers:
            if peer.banned or not peer.present:
                self._skipped.add(peer.name)
            elif not (peer.round_inbox.has_passed(round) or peer.name in self._skipped):
                self._late.add(peer.name)
        self._scores.request(self._skipped, now, again=False)
        if self._period or self._has_everything():  # Even a round that waits for nothing lets other tasks run.
            self._enter(Stage.RESTING, self._end_of_rest(now))
        else:
            self._start_waiting(now)

    def finish(self, now: float) -> None:
        self._leave_at = now + _LINGER_SECONDS + self._pacer.deadline if self._context.is_testbed else now
        self._linger(now)

    def hear(self, peer: Peer, heard: Heard | None, now: float) -> None:
        round = self._participant.round
        if heard and peer.alignment:  # An agent that runs free waits for nobody, so nobody waits for it.
            heard = peer.alignment.translate(heard, self._participant.message) if heard.degree is None else None
        elif heard and heard.round >= self._end:
            heard = peer.refuse("far_ahead", f"round {heard.round}, past the end of the run")
        if heard and peer.round_inbox.hold(heard, round):
            peer.punctuality.heard(now)
        if peer.banned:
            self._skipped.add(peer.name)
        if peer.banned or peer.round_inbox.has_passed(round):
            self._late.discard(peer.name)
            if not self._late and self._stage is not Stage.SCORING:
                self.reconsider(now)
        if peer.alignment and self._stage is not Stage.IDLE:
            self._scores.arrived(peer, now)

    def reconsider(self, now: float) -> None:
        """It sets the timer rather than close the round at once, so that messages which came together count."""
        if self._stage is Stage.SCORING:
            self.timer = max(min(self.timer, self._scores.due()), now)
        elif self._stage in (Stage.WAITING, Stage.REPEATING) and self._may_close():
            self.timer = now
        elif self._stage is Stage.LINGERING and self._context.control.phase == "stop":
            self._linger(now)

    def handle_timer(self, now: float) -> Used | None:
        stage = self._stage
        if stage is Stage.LINGERING:
            if self._participant.message.round == self._participant.round - 1:  # Not so after a restart.
                self._repeat(now)
            self._linger(now)
        elif stage is Stage.SCORING:
            return self._close()
        elif stage is Stage.RESTING and not self._may_close():
            self._start_waiting(now)
        elif not (self._may_close() or (stage is Stage.REPEATING and self._tick(now))):
            self._enter(Stage.REPEATING, now + self._pacer.deadline / _TICKS_PER_DEADLINE)
        elif (due := self._scores.due()) > now:
            self._enter(Stage.SCORING, due)
        else:
            return self._close()
        return None

    def awaited(self) -> tuple[int, int]:
        return (len(self._late), len(self._scores.missing(self._skipped))) if self._stage is Stage.WAITING else (0, 0)

    def is_isolated(self) -> bool:
        return len(self._skipped) == len(self._peers)

    def _repeat(self, now: float) -> None:
        self._resend(now)
        self._scores.request(self._skipped, now, again=True)

    def _end_of_rest(self, now: float) -> float:
        if not self._context.is_testbed:
            return self._next_beat(now)
        ahead = self._participant.round + 2  # An agent that has fallen behind catches up without resting.
        return now if any(peer.round_inbox.has_passed(ahead) for peer in self._peers.values()) else now + self._period

    def _start_waiting(self, now: float) -> None:
        self._pacer.start_waiting(now)
        self._ticks, deadline = 0, self._pacer.deadline
        if self._participant.round >= self._lossy_until and not self._has_everything():
            self._enter(Stage.WAITING, now + min(deadline / 8, _LONGEST_QUIET_SECONDS))
        else:
            self._enter(Stage.REPEATING, now + deadline / _TICKS_PER_DEADLINE)

    def _linger(self, now: float) -> None:
        if self._context.control.phase == "stop" or now >= self._leave_at:
            self._enter(Stage.IDLE, math.inf)
        else:
            self._enter(Stage.LINGERING, now + self._pacer.deadline / 8)

    def _tick(self, now: float) -> bool:
        """Returns whether to close the round without what it lacks."""
        pacer, context = self._pacer, self._context
        self._ticks += 1
        if context.control.phase == "pause" or not context.connected:
            pacer.start_waiting(now)  # Time away from the network is nobody's lateness.
            return False
        if self._ticks in (1, 2, 4) or self._ticks % 8 == 0:  # Backing off, in case the cause is load.
            self._repeat(now)
        late = [self._peers[name].punctuality for name in self._to_blame()]
        abandoned = pacer.give_up(late, now, cut_off=now - context.received_at > pacer.deadline / 4)
        for name in sorted(abandoned):
            context.warnings.add(f"stopped waiting for {name!r}", "if it is only slow, raise the deadline")
        self._late -= abandoned
        self._skipped |= abandoned
        return not self._to_blame() and pacer.overdue(now)

    def _close(self) -> Used:
        round, used = self._participant.round, []
        for peer in self._peers.values():
            used.append(heard := peer.round_inbox.take(round))
            if heard:
                peer.usable_in = round
                if peer.alignment:
                    peer.alignment.used_in(round)
            elif peer.name not in self._skipped:
                self._lossy_until = round + _ROUNDS_AFTER_LOSS
        self._enter(Stage.IDLE, math.inf)
        return self._scores.screen(used, self._skipped)

    def _enter(self, stage: Stage, until: float) -> None:
        self._stage, self.timer = stage, until

    def _may_close(self) -> bool:
        phase = self._context.control.phase
        return phase == "stop" or (phase == "run" and self._has_everything())

    def _has_everything(self) -> bool:
        if self._context.is_testbed and self.is_isolated():  # With nobody to pace it, it would race to the end.
            round = self._participant.round
            return any(peer.round_inbox.has_passed(round) for peer in self._peers.values() if not peer.banned)
        return not (self._late or self._scores.missing(self._skipped))

    def _to_blame(self) -> Set[str]:
        return self._late.union(self._scores.missing(self._skipped, to_blame=True))
