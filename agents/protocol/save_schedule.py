"""When a free-running agent saves. Flows heal by themselves, so only exclusions are urgent."""

import math
from collections.abc import Set

_BYTES_PER_SECOND = 20e6 / 86_400
_BYTES_PER_SAVE = 12_288  # Beyond its content: the rest of its last block, the folder and the journal.


class SaveSchedule:
    """Every save puts off the next routine one by what it cost, which holds the total to 20 MB a day."""

    def __init__(self) -> None:
        self._routine_at = -math.inf
        self._saved_exclusions: set[str] = set()

    def is_due(self, excluded: Set[str], now: float) -> bool:
        return now >= self._routine_at or not excluded <= self._saved_exclusions

    def record(self, size: int, excluded: Set[str], now: float) -> None:
        if now >= self._routine_at:  # Only now, or a neighbor that goes in and out would wear out the disk.
            self._saved_exclusions.clear()
        self._saved_exclusions |= excluded
        self._routine_at = max(self._routine_at, now) + (size + _BYTES_PER_SAVE) / _BYTES_PER_SECOND
