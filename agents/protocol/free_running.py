"""The pace of a field agent whose update needs no lockstep: a round every period, with whatever has come in."""

import math

from .context import Context
from .inbox import Heard, Used
from .pace import Pace
from .participant import Participant
from .peer import LinkState, Peer
from .sensor_scores import SensorScores

_LONGEST_WAIT_FOR_AN_ORDER = 1


class FreeRunning(Pace):
    def __init__(self, context: Context, participant: Participant, scores: SensorScores) -> None:
        super().__init__(context, participant)
        self._scores = scores

    def open_round(self, now: float) -> None:
        self.timer = self._next_beat(now)

    def hurry(self, now: float) -> None:
        if now + _LONGEST_WAIT_FOR_AN_ORDER < self.timer < math.inf:
            self.timer = self._period_ends = now + _LONGEST_WAIT_FOR_AN_ORDER

    def hear(self, peer: Peer, heard: Heard | None, now: float) -> None:
        if heard and not peer.mismatch and peer.recent_inbox.hold(heard, needs_score=self._scores.must_vouch(peer)):
            peer.usable_in = self._participant.round
            self._scores.ask(peer, heard, now)

    def handle_timer(self, now: float) -> Used | None:
        if self._context.control.phase == "pause":
            self.timer = self._next_beat(now)
            return None
        return [peer.recent_inbox.take(needs_score=self._scores.must_vouch(peer)) for peer in self._peers.values()]

    def is_isolated(self) -> bool:
        for peer in self._peers.values():
            if peer.present and peer.state is not LinkState.SILENT:
                return False
        return not self._participant.malicious
