"""The latest word from each robot, in bounded memory and at a bounded cost.

A payload is only stored as it arrives, and the newest one is read when a survey needs it. So a robot that floods its
topic costs no more reading than one that does not.
"""

from collections.abc import Callable, Set
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import unquote

from ...agents.timing import heartbeat_seconds
from ...broker.errors import BadMessage
from ...broker.messages import MAX_NOTE, LinkStatus, Membership, Status
from ...broker.topics import Topics

_MAX_ORDERS = 20_000  # Those of removed robots stay for good.
MAX_ROBOTS = 2000
MAX_STATUS_BYTES = 2**18

_MAX_NAME = 200
_MAX_WORD = 20
_MAX_QUANTITY_NAME = 40
_MAX_WHOLE_NOTE = 4000
_MAX_NOTICES = 8
_MAX_TROUBLES = 32
_MAX_NUMBER = 1e100  # As for an agent's range. Sums and differences of such numbers stay finite.
_SHORTEST_WAIT = 1.2 * heartbeat_seconds(0)


@dataclass(frozen=True)
class Claim:
    """What one robot last said."""

    state: str
    """As in its status, or `stale`, `unreadable` or `unheard`."""
    age: float | None
    status: Status

    @property
    def live(self) -> bool:
        return self.state in ("ready", "running", "unreadable")


@dataclass
class _Message:
    payload: bytes
    heard_at: float | None
    """None for one that the broker had retained, which can be of any age."""

    @cached_property
    def content(self) -> tuple[str, Status]:
        try:
            status = _read_status(self.payload)
        except BadMessage as error:
            return "unreadable", Status(state="offline", note=f"its status cannot be read: {error}"[:MAX_NOTE])
        return status.state, status


class StatusBoard:
    """A robot that has sent nothing for `max_age` seconds is stale."""

    def __init__(self, topics: Topics, max_age: float, *, several_brokers: bool = False) -> None:
        self._topics = topics
        self._max_age = max_age
        self._messages: dict[str, _Message] = {}
        self.orders: dict[str, Set[str] | None] = {}
        """The neighbors that the operator has given each robot; None for one that it has removed."""
        self._revisions: dict[str, int] = {}
        self._latest_only = several_brokers  # One that was down may have kept an old order.
        self.overflowed = False

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        """An empty payload is how MQTT deletes a retained message."""
        if name := _name_in(topic, self._topics.status):
            if not payload:
                self._messages.pop(name, None)
            elif name in self._messages or self._has_room():
                self._messages[name] = _Message(payload[: MAX_STATUS_BYTES + 1], None if retained else now)
        elif name := _name_in(topic, self._topics.membership):
            if not payload:
                self.orders.pop(name, None)
                self._revisions.pop(name, None)
            with suppress(BadMessage):
                order = Membership.decode(payload)
                if self._latest_only and order.revision < self._revisions.get(name, 0):
                    return
                if name in self.orders or len(self.orders) < _MAX_ORDERS:
                    self.orders[name] = None if order.removed else set(order.neighbors)
                    self._revisions[name] = order.revision
                else:
                    self.overflowed = True

    def claims(self, now: float) -> dict[str, Claim]:
        return {name: self._claim(message, now) for name, message in self._messages.items()}

    def knows_enough(self, since: float, now: float) -> bool:
        """Whether every robot has had its chance to show that it is running, to one who has listened `since` then."""
        waited = now - since
        if waited >= self._max_age:
            return True
        if waited < _SHORTEST_WAIT or not self._messages:
            return False
        stale = [name for name, claim in self.claims(now).items() if claim.state == "stale"]
        stale += self.orders.keys() - self._messages.keys()  # A signed fleet retains no statuses.
        return all(self.orders.get(name, ()) is None for name in stale)  # One that was cut off could not say goodbye.

    def _claim(self, message: _Message, now: float) -> Claim:
        state, status = message.content
        age = None if message.heard_at is None else now - message.heard_at
        if state not in ("done", "offline") and (age is None or age > self._max_age):
            state = "stale"
        return Claim(state, age, status)

    def _has_room(self) -> bool:
        """Robots come and go, so those that have said goodbye give way."""
        if len(self._messages) >= MAX_ROBOTS and not self.overflowed:
            gone = next((name for name, message in self._messages.items() if message.content[0] == "offline"), None)
            if gone is None:
                self.overflowed = True
            else:
                del self._messages[gone]
        return len(self._messages) < MAX_ROBOTS


def _name_in(topic: str, topic_of: Callable[[str], str]) -> str | None:
    """Only the spelling that an agent uses counts, so that no two topics have one name."""
    name = unquote(topic.rpartition("/")[2])
    return name if topic == topic_of(name) and len(name) <= _MAX_NAME else None


def _read_status(payload: bytes) -> Status:
    if len(payload) > MAX_STATUS_BYTES:
        raise BadMessage(f"it is larger than {MAX_STATUS_BYTES // 1024} KiB")
    status = Status.decode(payload)
    numbers = [*(status.value or ()), *(status.input or ()), status.low or 0, status.high or 0]
    numbers += [status.weight or 0, *(status.gradient or ()), *(status.curvature or ())]
    numbers += [number for link in (status.links or {}).values() for number in link.flow or ()]
    for reading in (status.readings or {}).values():
        numbers += [reading.age or 0, *(reading.value if isinstance(reading.value, list) else [reading.value or 0])]
    if max(map(abs, numbers)) > _MAX_NUMBER:
        raise BadMessage(f"it has a number beyond {_MAX_NUMBER:g}")
    status.timeouts, status.violations = {}, {}
    status.notices = [notice[:MAX_NOTE] for notice in (status.notices or [])[:_MAX_NOTICES]]
    status.whole_note = status.whole_note and status.whole_note[:_MAX_WHOLE_NOTE]
    if any(len(name) > _MAX_QUANTITY_NAME for name in status.quantities or ()):
        raise BadMessage(f"it has a quantity whose name is longer than {_MAX_QUANTITY_NAME} characters")
    status.version = status.version and status.version[:_MAX_WORD]
    status.troubles = status.troubles and [code[:_MAX_WORD] for code in status.troubles[:_MAX_TROUBLES]]
    if status.links:
        status.links = {
            name[:_MAX_NAME]: LinkStatus(
                state=link.state[:_MAX_WORD], reason=link.reason and link.reason[:MAX_NOTE], flow=link.flow
            )
            for name, link in status.links.items()
        }
    return status
