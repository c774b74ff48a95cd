"""The pace of a field agent whose update needs no lockstep: a round every period, with whatever has come in."""

import math

from ...broker.messages import Value
from .context import Context
from .inbox import Heard, Used
from .pace import Pace
from .participant import Participant
from .peer import LinkState, Peer
from .sensor_scores import SensorScores


class FreeRunning(Pace):
    def __init__(self, context: Context, participant: Participant, scores: SensorScores) -> None:
        super().__init__(context, participant)
        self._scores = scores

    def open_round(self, sent: Value, now: float) -> None:
        self.timer = self._next_beat(now)

    def hear(self, peer: Peer, heard: Heard | None, now: float) -> None:
        if heard and not peer.mismatch and peer.recent.hold(heard, now):
            peer.usable_in = self._participant.round
            self._scores.ask(peer, heard, now)

    def handle_timer(self, now: float) -> Used | None:
        if self._context.control.phase == "pause":
            self.timer = self._next_beat(now)
            return None
        return [self._take_newest(peer, now) for peer in self._peers.values()]

    def is_isolated(self) -> bool:
        for peer in self._peers.values():
            if peer.present and peer.state is not LinkState.SILENT:
                return False
        return not self._participant.malicious

    def _take_newest(self, peer: Peer, now: float) -> Heard | None:
        """The newest message that may count. Those before it are then of no more use."""
        pending, newest, config = peer.recent.pending, None, self._context.config
        for at in range(len(pending) - 1, -1, -1):
            if self._scores.vouches_for(peer, pending[at]):
                for _ in range(at + 1):
                    newest = pending.popleft()
                break
        while pending and (ticket := pending[0].ticket) and now - ticket.since > peer.readings.window:
            pending.popleft()
        # Patience counts the rounds of the slower end, and lasts a deadline at least.
        seconds = max(config.protocol.patience * max(peer.recent.period, self._period), config.deadline)
        peer.patience = math.ceil(seconds / self._period - 1e-9)
        return newest
