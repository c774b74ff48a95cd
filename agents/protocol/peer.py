"""All that an agent knows of one neighbor.

A peer is hostile. Whatever it sends, only a value that is well formed and in range gets past `decode` and `read`.
"""

import math
from collections import Counter
from collections.abc import Mapping
from enum import StrEnum
from typing import Any

import numpy as np

from ...broker.errors import BadMessage
from ...broker.messages import Value
from ...consensus.budget import HeededShares
from .alignment import Alignment
from .context import Context
from .inbox import Heard, RecentInbox, RoundInbox, Ticket, Violation
from .link_scores import LinkScores
from .punctuality import Punctuality
from .shared_settings import SettingsCheck

BURST = 256
"""Messages that are read from one peer between two of our own. An honest peer sends about one."""

_BREAKS, _ROUNDS_BETWEEN_BREAKS = 4, 200  # A link that breaks this often in a row is unsteady.
_ROUNDS_PER_IDLE_MESSAGE = 16


class LinkState(StrEnum):
    """The first of these that applies."""

    BANNED = "banned"
    EXCLUDED = "excluded"
    ABSENT = "absent"
    MISMATCHED = "mismatched"
    SILENT = "silent"
    UNSCORED = "unscored"
    OBSERVING = "observing"
    ONE_WAY = "one_way"
    ACTIVE = "active"


_BROKEN = LinkState.SILENT, LinkState.UNSCORED, LinkState.ONE_WAY
EXCLUDING = LinkState.EXCLUDED, LinkState.BANNED


class Peer:
    def __init__(self, name: str, context: Context) -> None:
        config = context.config
        self.name = name
        self._context = context
        self._own_name, self._dimensions = config.name, context.layout.dimensions

        self.state = LinkState.SILENT
        self.since: int | None = None
        """The round from which it has had that state."""
        self.announced: LinkState | None = None
        """The last state that was logged, because it lasted or was news."""
        self._breaks, self._broke_in = 0, -math.inf
        self.present = True
        """Whether it is a neighbor now. A former one is remembered."""
        self.in_reach = True
        """In a testbed, one that is not still keeps the pace, but what it sends is discarded."""
        self.banned = False
        self.mismatch: str | None = None
        """How the settings in its latest message differ from ours."""
        self._differs, self._matched_in = False, -math.inf
        self.minds_cuts = False
        """Whether it may hold the link down if our flow falls, as late 0.1.0 does."""
        self.violations = Counter[str]()

        self.burst_left = BURST
        self.spoke_in = self.usable_in = -math.inf
        """Our last round with a well-formed message of its, and with one that only needed a score to count."""
        self.patience: float = config.protocol.patience
        """For how many of our rounds it may be silent."""
        self.over_budget: int | None = None
        """How many links away it finds a budget spent."""
        self.last_used: Heard | None = None
        self._idled, self._idled_in = 0.0, 0.0
        self.recent_inbox = RecentInbox(self.refuse)
        self.round_inbox = RoundInbox(config, self.refuse)
        self.alignment = None if context.is_testbed or context.runs_free else Alignment(name, self.round_inbox, config)
        self.punctuality = Punctuality(name, silent=not context.is_testbed)

        self.scores = LinkScores(config.period, asks_sensor=context.asks_sensor)
        self.scored_rounds = 0
        self.asked_at: float | None = None
        """In lockstep: since when this round's value has been waiting for its score."""
        self.follow_settings()

    def follow_settings(self) -> None:
        config, layout = self._context.config, self._context.layout
        self._ranges = np.broadcast_to(np.transpose(layout.range), (self._dimensions, 2)).tolist()
        self.shares = None if layout.budget is None else HeededShares(config.name, layout.budget)
        self.round_inbox.range, self.scores.period = layout.range, config.period

    def decode(self, payload: bytes, round: int) -> Value | None:
        self.burst_left -= 1
        if self.burst_left < 0:
            if self.shares:  # Other neighbors may be reading what we do not.
                self.shares.hear(None, None)
            return self.refuse("flood", f"more than {BURST} messages at once")
        try:
            message = Value.decode(payload)
        except BadMessage as error:
            return self.refuse("malformed", str(error))
        self.spoke_in, self.over_budget = round, message.over_budget
        if self.shares:
            self.shares.hear(message.flows, message.fading)
        if settings := self._context.settings:
            self._compare(settings, message, round)
            self.minds_cuts = not (message.settings and message.settings.keeps_span)
        elif message.tailored:  # Only in a testbed. In the field, a sensor would score the other value.
            return message.as_sent_to(self._own_name)
        return message

    def read(self, message: Value, ticket: Ticket | None) -> Heard | None:
        """A value out of range bans its sender, as in the paper, unless it says that it has other settings."""
        value, sum, flows, offsets = message.value, message.sum, message.flows, message.offsets
        flow, degree = (None, None) if flows is None else (flows.get(self._own_name), len(flows))
        if not len(value) == len(sum or value) == len(flow or value) == self._dimensions:
            return self.refuse("wrong_dimension", f"expected {self._dimensions} number(s)")
        if message.hops is not None and len(message.hops) != len(self._context.layout.quantities):
            return self.refuse("wrong_dimension", "in its hops")
        for number, (low, high) in zip(value, self._ranges, strict=True):
            if not low <= number <= high:
                self.banned |= not self._differs
                return self.refuse("out_of_bound", f"a value outside [{low}, {high}]")
        if self.banned:
            return None
        offset, rho = offsets.get(self._own_name) if offsets else None, message.settings and message.settings.rho
        share = self.shares and self.shares.latest
        hops, curvature = message.hops, message.curvature
        return Heard(message.round, value, ticket, sum, offset, flow, degree, message.boot, rho, share, hops, curvature)

    def _compare(self, settings: SettingsCheck, message: Value, round: int) -> None:
        """An operator's change never reaches both ends at once, so a link outlasts that difference for a while."""
        if settings.matches(message):
            fixed = changeable = None
        else:
            fixed = settings.fixed_difference(message)
            changeable = None if fixed else settings.changeable_difference(message)
        self._differs = bool(fixed or changeable)
        self._matched_in = self._matched_in if self._differs else round
        self.mismatch = fixed or (changeable if round - self._matched_in > self.patience else None)

    def refuse(self, violation: Violation, detail: str) -> None:
        self.violations[violation] += 1
        self._context.warnings.add(f"refused a message from {self.name!r} as {violation}", detail)

    def review(self, round: int, judged: LinkState, trusted: bool) -> bool:
        """Take the state for the coming `round`. Returns whether it is new.

        `judged` is what the detector and the update make of the link; what is known here may outrank that.
        """
        if self.mismatch and round - self.spoke_in > self.patience:
            self.mismatch = None
        if self.banned:
            state = LinkState.BANNED
        elif judged is LinkState.EXCLUDED or (judged is LinkState.OBSERVING and not trusted):
            state = judged
        elif not (self.present and self.in_reach):
            state = LinkState.ABSENT
        elif self.mismatch and (self._context.runs_free or not trusted):
            state = LinkState.MISMATCHED
        else:
            state = LinkState.SILENT if round - self.usable_in > self.patience else judged
        if self.state is LinkState.ACTIVE and state in _BROKEN and self._context.connected:
            self._breaks, self._broke_in = 1 + self._breaks * (round - self._broke_in < _ROUNDS_BETWEEN_BREAKS), round
        if (is_new := state is not self.state) or self.since is None:
            self.state, self.since = state, round
        return is_new

    def may_idle(self) -> bool:
        """Count a message for which the link carries nothing. A spell of those is forgotten only slowly."""
        rest = max(self.spoke_in - self._idled_in, 0) / _ROUNDS_PER_IDLE_MESSAGE
        self._idled = min(max(self._idled - rest, 0) + (self.state is LinkState.ACTIVE), 2 * self.patience)
        self._idled_in = self.spoke_in
        return self._idled <= self.patience

    def is_unsteady(self, round: int) -> bool:
        return self._breaks >= _BREAKS and round - self._broke_in < _ROUNDS_BETWEEN_BREAKS

    def pardoned(self) -> "Peer":
        """The same neighbor with a clean record. Only what has been logged of it is remembered."""
        peer = Peer(self.name, self._context)
        peer.since, peer.announced = self.since, self.announced
        return peer

    def saved(self) -> dict[str, Any]:
        state: dict[str, Any] = {"banned": self.banned}
        if not self._context.runs_free:
            state["sum_round"], state["sum"] = self.round_inbox.sum_round, self.round_inbox.sum
        if not self._context.is_testbed:
            state |= {"per_message": self.scores.per_message, "excluded": self.state is LinkState.EXCLUDED}
        return state

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.banned = saved["banned"]
        self.scores.per_message |= saved.get("per_message", False)
        if not self._context.is_testbed and (self.banned or saved.get("excluded")):
            self.state = LinkState.BANNED if self.banned else LinkState.EXCLUDED
        if not self._context.runs_free:
            self.round_inbox.start_over(saved["sum_round"], saved["sum"])
