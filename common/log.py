"""Logging that a hostile peer cannot turn into a flood."""

import logging
from collections import Counter
from collections.abc import Callable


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
