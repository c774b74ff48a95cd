"""A testbed agent's reports to the orchestrator: a record of every round, sent in batches and again on request."""

import math
from collections import deque
from itertools import islice
from typing import Any

from ...broker.messages import MAX_PACKET_BYTES, Report
from .context import Context
from .effects import Publish
from .participant import Participant

_KEPT_ROUNDS = 512


class Reporter:
    def __init__(self, context: Context, participant: Participant) -> None:
        self._context = context
        self._participant = participant
        self._records = deque[dict[str, Any]](maxlen=_KEPT_ROUNDS)
        """The fields of a `RoundRecord`, which are validated a batch at a time."""
        self._unreported = 0
        self.due_at = -math.inf

    def record(self, scores: list[float], now: float) -> None:
        """A round has ended with these scores."""
        own, move = self._participant, self._participant.move
        record = {
            "round": own.round - 1,
            "value": own.message.value,
            "malicious": move is not None,
            "away": own.away or None,
        }
        record["attacking"] = bool(move and move.attacking[0])
        if not move:
            record["evidence"], record["threshold"] = own.evidence()
            record["scores"], record["trusted"] = scores, own.honest.trusted.tolist()
        self._records.append(record)
        self._unreported += 1
        if own.round == self._context.config.rounds or self._unreported >= _KEPT_ROUNDS // 8:
            self.report(now)

    def report(self, now: float, since: float = math.inf) -> None:
        """Send what is new, and again all from round `since` on."""
        config, records = self._context.config, self._records
        count = max(self._unreported, self._participant.round - since)
        unsent = islice(records, max(len(records) - int(count), 0), None)
        record_bytes = 200 + 100 * len(config.neighbors) + 25 * self._context.layout.dimensions
        while batch := list(islice(unsent, max(MAX_PACKET_BYTES // 4 // record_bytes, 1))):
            report = Report.model_validate({"records": batch, "oldest": records[0]["round"]})
            self._context.effects.append(Publish(self._context.topics.report(config.name), report))
        self._unreported, self.due_at = 0, now + self._context.control.report_interval
