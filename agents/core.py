"""An agent without its I/O: messages and scores in, the next message out."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..broker.messages import Injection, RoundRecord, Value
from ..common.log import RateLimitedLog
from ..consensus import Attack, Links
from ..consensus.arrays import Flags, Floats
from ..consensus.attacks import Adversaries, Move
from ..consensus.draws import Streams
from ..consensus.honest_agents import HonestAgents
from .alignment import LEAD, Alignment
from .config import AgentConfig
from .peer import Peer, Violation

_TESTBED_LEAD = 32


class Core:
    """Call `open_round`, send `outgoing`, `receive` messages and fill in `scores`, then `close_round`."""

    def __init__(self, config: AgentConfig, warnings: RateLimitedLog) -> None:
        self._config = config
        self._warnings = warnings
        self._links = Links.of_one_agent(len(config.neighbors))
        self.observers = HonestAgents(self._links, config.protocol, config.range, np.array([config.value]))
        uses_sums, field = self.observers.update.uses_sums, config.mode == "field"
        self._sums_from = config.protocol.first_update if uses_sums else None
        self.peers = [
            Peer(
                config.range,
                len(config.value),
                self._sums_from,
                LEAD if field else _TESTBED_LEAD,
                partial(self._log_violation, neighbor),
            )
            for neighbor in config.neighbors
        ]
        self._alignments = [
            Alignment(config.name, neighbor, peer, config.range, uses_sums)
            for neighbor, peer in zip(config.neighbors, self.peers, strict=True)
            if field
        ]
        self._sum = np.zeros(len(config.value))
        self._score_counts = np.zeros(len(self.peers), dtype=np.int64)
        self._adversary: Adversaries | None = None
        self._obeyed: Injection | None = None
        self.injection: Injection | None = None
        self.round = 0
        self.scores = [math.nan] * len(self.peers)
        self.sent = Value(round=0, value=config.value)
        self.move: Move | None = None
        """What a malicious agent did in this round."""

    @property
    def malicious(self) -> bool:
        return self._adversary is not None

    @property
    def trusted(self) -> list[bool]:
        """Whom it listened to in the last round. An attacker listens to everyone."""
        return [True] * len(self.peers) if self._adversary else self.observers.trusted.tolist()

    def open_round(self) -> None:
        """Make this round's message. It follows from the saved state alone, so a restart repeats it exactly."""
        if self.injection and self.injection != self._obeyed and self.round >= self.injection.since:
            self._obey(self.injection)
        self.move = self._adversary and self._adversary.move(self.round)
        value = (self.move.values if self.move else self.observers.values)[0]
        summing = self._sums_from is not None and self.round >= self._sums_from
        if summing:
            self._sum = self._sum + value
        alignments = zip(self._config.neighbors, self._alignments, strict=False)
        self.sent = Value(
            round=self.round,
            value=value.tolist(),
            sum=self._sum.tolist() if summing else None,
            offsets={name: alignment.offset for name, alignment in alignments if alignment.offset} or None,
        )

    def outgoing(self) -> Value:
        """The message to send, or to send again. Each one lets the neighbors send a burst of their own."""
        for peer in self.peers:
            peer.renew_allowance()
        return self.sent

    def receive(self, neighbor: int, payload: bytes) -> bool:
        """Take any bytes from a neighbor. Returns whether they show it to be taking part."""
        peer = self.peers[neighbor]
        message = peer.read(payload)
        if message is None or peer.banned:
            return False
        if self._alignments:
            message = self._alignments[neighbor].translate(message, self.sent)
        elif message.round >= (self._config.rounds or math.inf):
            message = peer.refuse("far_ahead", f"round {message.round}, past the end of the run")
        return message is not None and peer.hold(message, self.round)

    def own_round(self, neighbor: int, round: int) -> int:
        """A field neighbor's `round` in our own count."""
        offset = self._alignments[neighbor].offset
        return round - (offset.rounds if offset else 0)

    def take_messages(self) -> list[Value | None]:
        """Each neighbor's accepted message for this round."""
        return [peer.take(self.round) for peer in self.peers]

    def close_round(self, messages: list[Value | None]) -> RoundRecord:
        sent, round = self.sent, self.round
        heard = np.array([message is not None for message in messages])
        received = np.array([(message or sent).value for message in messages])
        for alignment, message in zip(self._alignments, messages, strict=False):
            if message:
                alignment.last_in_step = round
        if self._adversary and self.move:
            self._adversary.listen(self.move.values, received, heard)
            record = RoundRecord(round=round, value=sent.value, malicious=True, attacking=bool(self.move.attacking[0]))
        else:
            record = self._judge_and_update(messages, received, heard)
        self.round += 1
        self.scores = [math.nan] * len(self.peers)
        return record

    def state(self) -> dict[str, Any]:
        """Everything needed to go on from the start of the current round."""
        state: dict[str, Any] = {"round": self.round, "sum": self._sum.tolist()}
        if self._adversary and self._obeyed:
            state |= {"injection": self._obeyed.model_dump(), "adversary": self._adversary.state()}
        else:
            state |= {"observers": self.observers.state(), "peers": [peer.state() for peer in self.peers]}
        if self._alignments:
            state["alignments"] = [alignment.state() for alignment in self._alignments]
            state["score_counts"] = self._score_counts.tolist()
        return state

    def restore(self, saved: dict[str, Any]) -> None:
        self.round, self._sum = saved["round"], np.array(saved["sum"])
        if "adversary" in saved:
            self._obey(Injection.model_validate(saved["injection"])).restore(saved["adversary"])
            for peer in self.peers:
                peer.start_over(self.round - 1, self._sum.tolist())
        else:
            self.observers.restore(saved["observers"])
            for peer, state in zip(self.peers, saved["peers"], strict=True):
                peer.restore(state)
        if self._alignments:
            self._score_counts = np.array(saved["score_counts"])
            for alignment, state in zip(self._alignments, saved["alignments"], strict=True):
                alignment.restore(state)

    def _judge_and_update(self, messages: list[Value | None], received: Floats, heard: Flags) -> RoundRecord:
        observers, sent, scores = self.observers, self.sent, np.array(self.scores)
        observers.banned = np.array([peer.banned for peer in self.peers])
        sum_gaps = None
        if sent.sum is not None:
            sum_gaps = np.array([(message or sent).sum for message in messages]) - self._sum
        elif self._alignments and observers.detector.uses_scores:
            # In the field a neighbor can turn up at any time, so each link has an observation window of its own.
            self._score_counts += ~np.isnan(scores)
            received[self._score_counts < self._config.protocol.start] = sent.value
        evidence, threshold = observers.step(self.round, received, heard, scores, sum_gaps)
        return RoundRecord(
            round=self.round,
            value=sent.value,
            malicious=False,
            attacking=False,
            scores=[*self.scores],
            trusted=observers.trusted.tolist(),
            evidence=evidence.tolist(),
            threshold=np.full(len(scores), threshold).tolist(),
        )

    def _obey(self, injection: Injection) -> Adversaries:
        config, attack = self._config, Attack.model_validate(injection.attack)
        value = self._adversary.cover if self._adversary else self.observers.values
        stream = Streams(np.array([injection.key], dtype=np.uint64))
        self._adversary = Adversaries(self._links, attack, config.protocol, config.range, value, stream)
        self._obeyed = injection
        return self._adversary

    def _log_violation(self, neighbor: str, violation: Violation, detail: str) -> None:
        self._warnings.add(f"refused a message from {neighbor!r} as {violation}", detail)
