"""The topics that a client listens to, and how to get them from a broker that denies some, or allows only so many."""

import asyncio
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from ..common.log import RateLimitedLog
from .connection import Connection
from .denials import Denials
from .errors import HungUp

USUAL_LIMIT = 50
"""AWS and Azure allow so many for a connection. One is the echo's."""
_MAX_LISTED = 4


class Subscriptions:
    """The broker may deny the `optional` filters, and those that are added later."""

    def __init__(self, required: Iterable[str], optional: Iterable[str], denials: Denials, log: logging.Logger) -> None:
        self._is_required = dict.fromkeys(required, True) | dict.fromkeys(optional, False)
        self._denials = denials
        self._warnings = RateLimitedLog(log.warning)
        self._denied: set[str] = set()
        self._wildcard: str | None = None
        """It stands for all the topics of one branch, once the broker has balked at their number."""
        self._has_widened = False

    @property
    def required(self) -> list[str]:
        return [topic for topic, is_required in self._is_required.items() if is_required]

    def is_denied(self, topic: str) -> bool:
        return self._filter_for(topic) in self._denied

    def add(self, topic: str, connection: Connection | None) -> None:
        self._is_required.setdefault(topic, False)
        if self._denials.denies("read", wanted := self._filter_for(topic)):
            self._warn([wanted])
        elif connection:
            connection.request([wanted]).add_done_callback(self._note_answer)

    def drop(self, topic: str, connection: Connection | None) -> None:
        self._is_required.pop(topic, None)
        if connection and self._filter_for(topic) == topic and not self._denials.denies("read", topic):
            connection.unsubscribe(topic)

    async def request(self, connection: Connection) -> list[str]:
        """All of them, on a new connection. Returns required ones that are denied, if any are."""
        held, denied = set[str](), set[str]()
        while waiting := [topic for topic in self._filters() if topic not in held and topic not in denied]:
            if not (refused := [topic for topic in waiting if self._denials.denies("read", topic)]):
                topics = self._denials.next_to_ask(waiting)
                with self._widening_on_hang_up() if self._is_full(held) else self._denials.asking("read", topics):
                    refused = await connection.subscribe(topics)
                held.update(set(topics).difference(refused))
            denied.update(refused)
            if refused and self._is_full(held):
                self._widen()
                for topic in held - self._filters().keys():
                    connection.unsubscribe(topic)
                held, denied = held & self._filters().keys(), set()
            elif self._wildcard in refused:
                self._denials.forget("read", [self._widest_branch()])
                self._wildcard = None
            elif missing := [topic for topic in refused if self._filters().get(topic)]:
                self._denials.forget(
                    "read", missing
                )  # A part that was running tries again, until the rules are mended.
                self._has_widened = bool(self._wildcard)
                return missing
        self._warn(self._filters().keys() & denied)
        self._denied = denied
        return []

    def hint(self) -> str:
        """A likely cause of a denial, other than the broker's rules."""
        if len(self._filters()) < USUAL_LIMIT:
            return ""
        return (
            f" Some brokers allow only {USUAL_LIMIT} subscriptions for a connection. There, a part that needs more "
            f"must be allowed to subscribe to {self._widest_branch()}."
        )

    def _filters(self) -> dict[str, bool]:
        """Each with whether it is required."""
        filters: dict[str, bool] = {}
        for topic, is_required in self._is_required.items():
            filters[self._filter_for(topic)] = is_required or filters.get(self._filter_for(topic), False)
        return filters

    def _filter_for(self, topic: str) -> str:
        return _branch_of(topic) if self._wildcard == _branch_of(topic) else topic

    def _is_full(self, held: Collection[str]) -> bool:
        """Whether a refusal is likely to be for their number, and there is still a remedy for that."""
        return len(held) + 1 == USUAL_LIMIT and not self._has_widened

    def _widest_branch(self) -> str:
        return Counter(map(_branch_of, self._is_required)).most_common(1)[0][0]

    def _widen(self) -> None:
        self._wildcard, self._has_widened = self._widest_branch(), True

    @contextmanager
    def _widening_on_hang_up(self) -> Iterator[None]:
        try:
            yield
        except HungUp:
            self._widen()
            raise

    def _note_answer(self, answer: asyncio.Future[list[list[str]]]) -> None:
        self._warn([topic for denied in answer.result() for topic in denied])

    def _warn(self, denied: Iterable[str]) -> None:
        if news := sorted(set(denied) - self._denied):
            self._denied.update(news)
            topics = ", ".join(news[:_MAX_LISTED]) + ", and others" * (len(news) > _MAX_LISTED)
            dots = " If it allows no dots, see broker.escape_dots." if "." in topics else ""
            self._warnings.add(
                "the broker denies a subscription", f"nothing will arrive on {topics}.{dots}{self.hint()}"
            )


def _branch_of(topic: str) -> str:
    return f"{topic.rpartition('/')[0]}/+"
