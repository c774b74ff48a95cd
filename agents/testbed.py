"""An agent in a testbed: started by the orchestrator, scored by the trust service, and reporting every round."""

import math
from collections import deque
from itertools import islice

from ..broker.messages import MAX_PACKET_BYTES, Control, Report, RoundRecord, Transmission, Value
from .config import AgentConfig
from .faults import LinkFaults
from .node import Node

_KEPT_ROUNDS = 512
_LINGER_SECONDS = 120


class TestbedNode(Node):
    __test__ = False  # Not a test, whatever pytest makes of the name.

    def __init__(self, config: AgentConfig) -> None:
        super().__init__(config)
        self.listeners.append(self._keep)
        self._transmission_topic = self._topics.transmission(config.name)
        self._unscored: set[int] = set()
        self._answered = False
        self._records = deque[RoundRecord](maxlen=_KEPT_ROUNDS)
        self._unreported = 0
        self._reported_at = self._transmitted_at = 0.0

    async def _before_rounds(self) -> None:
        """Wait for the start, unless this is a restart and the run is already under way."""
        while self.core.round == 0 and self._control.revision == 0:
            await self._sleep(1)

    async def _after_rounds(self) -> None:
        """Stay until dismissed: a neighbor may have lost our last value, or the orchestrator our last report."""
        leave_at = self._loop.time() + _LINGER_SECONDS + self._pacer.deadline
        while self._control.phase != "stop" and self._loop.time() < leave_at:
            if not await self._sleep(self._pacer.deadline / 8):
                self._send(again=True)

    def _pause(self) -> float:
        """An agent that has fallen behind catches up without resting."""
        ahead = self.core.round + 2
        return 0 if any(peer.has_passed(ahead) for peer in self.core.peers) else self.config.period

    def _send(self, *, again: bool) -> None:
        super()._send(again=again)
        now = self._loop.time()
        if not again:
            self._unscored = set() if self.core.move else set(self._numbers.values())
            self._answered = False
        if not again or now - self._transmitted_at >= self._pacer.deadline / 8:  # It is lost far less often.
            self._transmitted_at = now
            self._transmit()
        if again or now - self._reported_at >= self._control.report_interval:
            self._report()
        self.client.flush()

    def _transmit(self) -> None:
        core, move = self.core, self.core.move
        transmission = Transmission(
            round=core.sent.round,
            attack=bool(move and move.exposed[0]),
            position=move.positions[0].tolist() if move else core.sent.value,
            claimed=core.sent.value,
            listening=bool(self._unscored),
            skip=[self.config.neighbors[neighbor] for neighbor in self._skipped] or None,
        )
        self.client.publish(self._transmission_topic, transmission)

    def _has_everything(self) -> bool:
        if self._isolated:  # With nobody to pace it, an agent would race to the end of the run.
            return any(peer.has_passed(self.core.round) for peer in self.core.peers if not peer.banned)
        return not self._late and self._unscored <= self._skipped

    def _awaited_bytes(self) -> int:
        unscored = len(self._unscored - self._skipped)
        return super()._awaited_bytes() + (unscored and self._smallest_value + unscored * len('"a":0,'))

    def _to_blame(self) -> set[int]:
        """A missing score is the sender's fault only if the trust service is answering."""
        return self._late | (self._unscored - self._skipped) if self._answered else self._late

    def _take_scores(self, round: int | None, scores: dict[int, float | None]) -> None:
        if round not in (None, self.core.round):
            return
        self._answered = True
        for neighbor, score in scores.items():
            self.core.scores[neighbor] = math.nan if score is None else score
        self._unscored.difference_update(scores)
        if self._has_everything():
            self._wake()

    async def _gather(self) -> list[Value | None]:
        messages = self.core.take_messages()
        for neighbor in self._skipped & self._unscored:  # Stalling must not be a way to be heard but not scored.
            messages[neighbor] = None
        return messages

    def _obey(self, control: Control, faults: LinkFaults) -> None:
        super()._obey(control, faults)
        if control.resend_from is not None:
            self._unreported = max(self._unreported, self.core.round - control.resend_from)
            self._report()

    def _keep(self, record: RoundRecord) -> None:
        self._records.append(record)
        self._unreported += 1
        if self.core.round == self.config.rounds or self._unreported >= _KEPT_ROUNDS // 8:
            self._report()

    def _report(self) -> None:
        records = self._records
        unreported = islice(records, max(len(records) - self._unreported, 0), None)
        record_bytes = 200 + 100 * len(self._numbers) + 25 * len(self.config.value)
        while batch := list(islice(unreported, max(MAX_PACKET_BYTES // 4 // record_bytes, 1))):
            self.client.publish(self._topics.report(self.config.name), Report(records=batch, oldest=records[0].round))
        self._unreported, self._reported_at = 0, self._loop.time()
