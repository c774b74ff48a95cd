"""Tells the first copy of a message from those that other brokers bring later.

Messages carry no ids, and a sensor may well send the same reading twice. So copies are counted: a broker's second copy
of some bytes is a second message. A broker that was frozen may bring its copies long after, so they are expected for
longer than it takes to give such a broker up. But one that is the first with a message has lost what it still owes from
before on that topic.
"""

import math
from collections import deque
from dataclasses import dataclass

_SECONDS = 60
_MOST, _MOST_ALIKE = 2**16, 256
_OVERTAKING_SECONDS = 0.5  # Two programs' messages may pass each other on one broker and not on the next.


@dataclass(slots=True, eq=False)
class _Message:
    key: int
    at: float
    owed_by: set[int]


class FirstCopies:
    def __init__(self) -> None:
        self._brokers: set[int] = set()
        self._waiting: dict[int, list[_Message]] = {}
        self._by_age = deque[_Message]()
        self._led_at: dict[tuple[int, str | bytes], float] = {}

    def set_connected(self, broker: int, connected: bool) -> None:
        """A broker owes no copy of what came while it was away."""
        (self._brokers.add if connected else self._brokers.discard)(broker)
        for message in self._by_age if connected else ():
            message.owed_by.discard(broker)

    def is_first(self, broker: int, topic: str | bytes, payload: bytes, now: float) -> bool:
        self._forget(now)
        owes_since = self._led_at.get((broker, topic), -math.inf) - _OVERTAKING_SECONDS
        alike = self._waiting.get(key := hash((topic, payload)), [])
        for message in reversed(alike):  # The newest first, so that a debt for a lost copy grows old and lapses.
            if broker in message.owed_by and message.at >= owes_since:
                message.owed_by.remove(broker)
                if not message.owed_by:
                    self._settle(message)
                return False
        if len(self._led_at) >= _MOST:
            self._led_at.clear()
        self._led_at[broker, topic] = now
        if others := self._brokers - {broker}:
            del alike[: 1 - _MOST_ALIKE]
            self._by_age.append(message := _Message(key, now, others))
            self._waiting.setdefault(key, []).append(message)
        return True

    def _forget(self, now: float) -> None:
        oldest = self._by_age
        while oldest and (not oldest[0].owed_by or now - oldest[0].at > _SECONDS or len(oldest) >= _MOST):
            self._settle(oldest.popleft())

    def _settle(self, message: _Message) -> None:
        if message in (alike := self._waiting.get(message.key, [])):
            alike.remove(message)
            if not alike:
                del self._waiting[message.key]
