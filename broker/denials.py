"""What a broker has denied by hanging up, as RabbitMQ and the hosted ones do, so that it is not asked again.

A hang-up says something about a topic only if nothing else was being asked, and even then it may be chance. To go
without a subscription is grave, so that takes two hang-ups on the one topic. A forgery takes one, once another has
shown that this is how the broker says no.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

from .errors import HungUp

Right = Literal["read", "write"]


class Denials:
    def __init__(self) -> None:
        self._hang_ups = Counter[tuple[Right, str]]()
        self._doubted: tuple[Right, str] | None = None
        self.one_by_one = False
        """Whether to ask for each topic alone, to see which the broker hangs up on."""

    def denies(self, right: Right, topic: str) -> bool:
        count = self._hang_ups[right, topic]
        if (right, topic) == self._doubted:
            return False
        return count > 1 or (right == "write" and count == 1 and self._hang_ups.total() > 1)

    def next_to_ask(self, topics: Sequence[str]) -> list[str]:
        """All of them, or one. A forgery that has cost a connection comes last, and by then may count as denied."""
        return sorted(topics, key=lambda topic: self._hang_ups["write", topic])[: 1 if self.one_by_one else None]

    @contextmanager
    def asking(self, right: Right, topics: Sequence[str]) -> Iterator[None]:
        try:
            yield
        except HungUp:
            self.one_by_one = True
            if len(topics) == 1:  # It moves to the end, and so is the last to be doubted.
                self._hang_ups[right, topics[0]] = self._hang_ups.pop((right, topics[0]), 0) + 1
                self._doubted = None if self._doubted == (right, topics[0]) else self._doubted
            raise
        self.forget(right, topics)

    def forget(self, right: Right, topics: Collection[str]) -> None:
        for topic in topics:
            del self._hang_ups[right, topic]

    def doubt_one_of(self, topics: Collection[str]) -> None:
        """Have the oldest denial tried again. Trying all would cost a connection each."""
        self._doubted = next((key for key in self._hang_ups if key[1] in topics and self.denies(*key)), None)

    def answered(self, topics: Collection[str]) -> None:
        """If the doubted one gets by without a hang-up, this is another broker, or it has other rules."""
        if self._doubted and self._doubted[1] in topics:
            self._hang_ups.clear()
            self._doubted = None

    def settle(self) -> None:
        """The part is connected. Where nothing is denied, the hang-ups were chance."""
        self.one_by_one = bool(self._hang_ups)
