"""What an agent saves, and when."""

import math
from collections.abc import Hashable, Set
from contextlib import suppress
from typing import Any

from ...common.errors import InputError
from .context import Context
from .effects import Save
from .neighborhood import Neighborhood
from .operator_settings import OperatorSettings
from .participant import Participant
from .peer import EXCLUDING
from .saved_state import StateFormat

_BYTES_PER_SECOND = 20e6 / 86_400
_BYTES_PER_SAVE = 12_288  # Beyond its content: the rest of its last block, the folder and the journal.
_MOST_AHEAD = 3600  # Seconds' worth of bytes that neighbors who go in and out may use up in advance.


class SaveSchedule:
    """For an agent that runs free. Flows heal by themselves, so only exclusions and withdrawn readings are `urgent`.

    Every save puts off the next routine one by what it cost, which holds the total to 20 MB a day.
    """

    def __init__(self) -> None:
        self._routine_at = -math.inf
        self._on_disk: Set[Hashable] = set()
        self._since_routine: set[Hashable] = set()

    def is_due(self, urgent: Set[Hashable], now: float) -> bool:
        if now >= self._routine_at:
            return True
        return not urgent <= (self._on_disk if self._routine_at - now < _MOST_AHEAD else self._since_routine)

    def record(self, size: int, urgent: Set[Hashable], now: float) -> None:
        if now >= self._routine_at:
            self._since_routine.clear()
        self._on_disk = urgent
        self._since_routine |= urgent
        self._routine_at = max(self._routine_at, now) + (size + _BYTES_PER_SAVE) / _BYTES_PER_SECOND


class Saver:
    def __init__(
        self, context: Context, participant: Participant, neighborhood: Neighborhood, settings: OperatorSettings
    ) -> None:
        self._context, self._participant, self._neighborhood = context, participant, neighborhood
        self._peers = participant.peers
        self._schedule, self._saved_order = SaveSchedule(), neighborhood.order
        self._settings, self._first_input = settings, context.config.value
        self.configured_input: Any = context.config.value
        self.follow_peers()

    def follow_peers(self) -> None:
        self._format = StateFormat(self._context.config, list(self._peers))

    def after_round(self, now: float) -> None:
        if not self._context.runs_free:
            self.save()
            return
        urgent: set[Hashable] = {name for name, peer in self._peers.items() if peer.state in EXCLUDING}
        if (inputs := self._participant.inputs) and not inputs.are_whole:
            urgent |= {("no reading", name) for name in inputs.lacking}
        if self._schedule.is_due(urgent, now) or self._saved_order is not self._neighborhood.order:
            self._saved_order = self._neighborhood.order
            self._schedule.record(self.save(), urgent, now)

    def save(self) -> int:
        """Returns the size. In lockstep the next value waits for it, so a restart never contradicts what was sent."""
        content = self._format.encode(self._state())
        self._context.effects.append(Save(content, blocking=not self._context.runs_free))
        return len(content)

    def restore(self, content: bytes) -> str | None:
        """For an agent that has the saved peers. Returns what its owner should be told."""
        state, notice = self._format.decode(content, self._state())
        self._participant.restore(state)
        if "neighborhood" in state:
            self._neighborhood.restore(state["neighborhood"])
        if (inputs := self._participant.inputs) and state["configured_input"] != self._first_input:
            with suppress(InputError):  # The operator's range may leave it out, which is then a trouble.
                inputs.give(self._first_input)  # An edit of the config outranks the last input.
        for at, peer in enumerate(self._peers.values()):
            if peer.alignment:
                peer.alignment.restore(state["alignments"][at])
        return notice

    def _state(self) -> dict[str, Any]:
        state = self._participant.state()
        if not self._context.is_testbed:
            state["neighborhood"] = self._neighborhood.state()
            if self._settings.taken:
                state["settings"] = self._settings.taken
            if self._context.runs_free:
                state["configured_input"] = self.configured_input
            else:
                state["alignments"] = [peer.alignment.state() for peer in self._peers.values() if peer.alignment]
        return state
