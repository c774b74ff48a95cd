"""Logging that a hostile peer cannot turn into a flood."""

import logging
from collections import Counter
from collections.abc import Callable, Hashable


def part_log(user: str) -> logging.Logger:
    return logging.getLogger("trustmesh").getChild(user)


def log_to_stderr() -> None:
    """For a process that is nothing but a part of a mesh."""
    logging.basicConfig(format="%(asctime)s %(name)s: %(message)s", level=logging.WARNING)
    logging.getLogger("trustmesh").setLevel(logging.INFO)


class RateLimitedLog:
    """Counts every warning, and logs only the 1st, 10th, 100th, ... of its kind."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._counts = Counter[str]()

    def add(self, what: str, why: object) -> None:
        self._counts[what] += 1
        if str(self._counts[what]).rstrip("0") == "1":
            self._write(f"{what} (number {self._counts[what]}): {why}")


class PacedLog:
    """For changes of state. Each subject gets 30 lines at once, and after that its latest line once a minute."""

    _BURST, _SECONDS_PER_LINE = 30, 60

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._busy_until: dict[Hashable, float] = {}
        self._waiting: dict[Hashable, str] = {}

    def add(self, subject: Hashable, line: str, now: float) -> None:
        earliest = now - self._BURST * self._SECONDS_PER_LINE
        busy_until = max(self._busy_until.get(subject, earliest), earliest)
        if busy_until < now:
            self._busy_until[subject] = busy_until + self._SECONDS_PER_LINE
            self._write(line if self._waiting.pop(subject, None) is None else f"{line} (after changes not logged)")
        else:
            self._waiting[subject] = line

    def catch_up(self, now: float) -> None:
        for subject, line in [*self._waiting.items()] if self._waiting else ():
            self.add(subject, line, now)

    def forget(self, subject: Hashable) -> None:
        self._busy_until.pop(subject, None)
        self._waiting.pop(subject, None)
