"""When a free-running agent saves. Flows heal by themselves, so only exclusions are urgent."""

import math
from collections.abc import Set

_BYTES_PER_SECOND = 20e6 / 86_400
_BYTES_PER_SAVE = 12_288  # Beyond its content: the rest of its last block, the folder and the journal.
_MOST_AHEAD = 3600  # Seconds' worth of bytes that neighbors who go in and out may use up in advance.


class SaveSchedule:
    """Every save puts off the next routine one by what it cost, which holds the total to 20 MB a day."""

    def __init__(self) -> None:
        self._routine_at = -math.inf
        self._on_disk: Set[str] = set()
        self._since_routine: set[str] = set()

    def is_due(self, excluded: Set[str], now: float) -> bool:
        if now >= self._routine_at:
            return True
        return not excluded <= (self._on_disk if self._routine_at - now < _MOST_AHEAD else self._since_routine)

    def record(self, size: int, excluded: Set[str], now: float) -> None:
        if now >= self._routine_at:
            self._since_routine.clear()
        self._on_disk = excluded
        self._since_routine |= excluded
        self._routine_at = max(self._routine_at, now) + (size + _BYTES_PER_SAVE) / _BYTES_PER_SECOND
