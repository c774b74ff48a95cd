"""A client for a signed fleet. Its handlers see only what the `Notary` passes, and orders made from the roster."""

import asyncio
import math
import secrets
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from ..common.errors import InputError
from ..common.files import read_bytes, write_atomically
from ..common.log import RateLimitedLog, part_log
from .endpoint import PART_PLACEHOLDER, Endpoint
from .messages import MAX_PACKET_BYTES
from .notary import Forged, Notary
from .stream import OnMessage
from .topics import FLEET, OPERATOR, agent_user, is_operator
from .transport import Handler, OpenTransport, Raw, Sendable

_FIRST_CHALLENGE_SECONDS = 3
_LINGER_SECONDS = 0.5


class SignedClient:
    """It takes the arguments of the client that `open` makes.

    It leaves no will, which could not prove new. It only says goodbye with that message when it is closed.
    """

    def __init__(
        self,
        open: OpenTransport,
        endpoint: Endpoint,
        identity: str,
        handlers: Mapping[str, Handler],
        *,
        filters: Iterable[str] | None = None,
        optional_filters: Collection[str] = (),
        on_other: OnMessage | None = None,
        will: tuple[str, Sendable] | None = None,
        retain_will: bool = False,
        on_connection: Callable[[bool], None] = lambda connected: None,
        **options: Any,
    ) -> None:
        self._topics = topics = endpoint.topics
        self._identity, self._file, self._log = identity, Path(endpoint.members_file or ""), part_log(identity)
        self._warnings = RateLimitedLog(self._log.warning)
        self._notary = _open_notary(endpoint, self._file)
        self._on_other, self._on_connection, self._will = on_other, on_connection, will
        self._orders = {topic: handler for topic, handler in handlers.items() if self._is_order(topic)}
        self._hears_all_orders = topics.membership(None) in optional_filters
        self._challenged: dict[str, asyncio.Event] = {}
        self._used: set[str] = set()
        self._delivered_at = -math.inf
        own = {
            topics.challenge(OPERATOR if is_operator(identity) else identity): self._take_challenge,
            topics.members: self._take_roster,
        }
        checked = {topic: self._checked(topic, it) for topic, it in handlers.items() if topic not in self._orders}
        if endpoint.allow_open is not False:  # There a stranger could evict a client whose id it can guess.
            client_id = endpoint.client_id or f"{endpoint.mesh}-{secrets.token_hex(8)}-{PART_PLACEHOLDER}"
            endpoint = endpoint.model_copy(update={"allow_open": True, "client_id": client_id})
        self._client = open(
            endpoint,
            identity,
            checked | own,
            filters=None if filters is None else [*filters, *own],
            on_other=on_other and self._take_other,
            on_connection=self._connection_changed,
            **options | {"retains": True},
        )

    @property
    def connected(self) -> bool:
        return self._client.connected

    @property
    def problem(self) -> str:
        return self._client.problem

    @property
    def lost(self) -> Sequence[str]:
        return self._client.lost

    async def connect(self, patience: float | None = None) -> None:
        await self._client.connect(patience)
        self._follow_roster()

    async def close(self) -> None:
        try:
            # A receiver that has restarted challenges the last message, and would miss it without an answer.
            await asyncio.sleep(max(self._delivered_at + _LINGER_SECONDS - monotonic(), 0))
        finally:
            if self._will:
                self.publish(*self._will)
            await self._client.close()

    def publish(self, topic: str, message: Sendable, *, retain: bool = False) -> None:
        """Nothing but the roster is retained, since it could not prove new."""
        self._client.publish(topic, self._sealed(topic, message))

    async def deliver(self, topic: str, message: Sendable) -> bool:
        """The first on a topic also waits a little for its challenge, whose answer repeats only the latest message."""
        challenged = self._challenged.setdefault(topic, asyncio.Event())
        if (has_arrived := await self._client.deliver(topic, self._sealed(topic, message))) and topic not in self._used:
            self._used.add(topic)
            with suppress(TimeoutError):
                async with asyncio.timeout(_FIRST_CHALLENGE_SECONDS):
                    await challenged.wait()
        self._delivered_at = monotonic()
        return has_arrived

    def listen(self, topic: str, handler: Handler | None, *, live_only: bool) -> None:
        if not self._is_order(topic):
            self._client.listen(topic, handler and self._checked(topic, handler), live_only=live_only)
        elif handler:
            self._orders[topic] = handler
            self._hand_out_orders()

    async def fetch_retained(self, wildcard: str, topics: Sequence[str]) -> None:
        """There are none."""

    def flush(self) -> None:
        self._client.flush()

    def await_batch(self, messages: int, extra_bytes: int) -> None:
        """A challenge must not wait for a batch."""

    def _sealed(self, topic: str, message: Sendable) -> Sendable:
        return Raw(self._notary.seal(topic, message.encode(), monotonic()))

    def _is_order(self, topic: str) -> bool:
        return topic.startswith(self._topics.membership(""))

    def _checked(self, topic: str, handler: Handler) -> Handler:
        return partial(self._check, topic, handler)

    def _check(self, topic: str, handler: Handler, data: bytes) -> None:
        try:
            payloads = self._notary.open(topic, data, monotonic())
        except Forged as error:
            self._warnings.add("ignored a message that no member has signed", f"on {topic!r:.250}: {error}")
            return
        self._empty_outbox()
        for payload in payloads:
            handler(payload)

    def _take_other(self, topic: bytes, data: bytes, retained: bool) -> None:
        if (on_other := self._on_other) and data:
            self._check(topic.decode(errors="replace"), lambda payload: on_other(topic, payload, False), data)

    def _take_challenge(self, data: bytes) -> None:
        if topic := self._notary.answer(data, monotonic()):
            self._challenged.setdefault(topic, asyncio.Event()).set()
            self._empty_outbox()

    def _take_roster(self, data: bytes) -> None:
        if self._notary.take_roster(data, monotonic()):
            self._follow_roster()
            if self._identity.startswith(agent_user("")):  # One writer is enough for a robot's folder.
                self._keep_roster(data)

    def _keep_roster(self, data: bytes) -> None:
        try:
            write_atomically(self._file, data, durable=True)
        except OSError as error:
            self._warnings.add("cannot keep the new list of members", f"{error.strerror} ({self._file})")

    def _follow_roster(self) -> None:
        if not self._notary.is_member:
            self._log.warning("the fleet no longer takes this part's key: the robot was removed, or has new files")
        self._hand_out_orders()

    def _hand_out_orders(self) -> None:
        for name, order in self._notary.roster.orders().items():
            if handler := self._orders.get(topic := self._topics.membership(name)):
                handler(order.encode())
            elif self._on_other and self._hears_all_orders:
                self._on_other(topic.encode(), order.encode(), True)

    def _connection_changed(self, connected: bool) -> None:
        if connected and self._identity == FLEET:
            self._notary.outbox.append((self._topics.members, self._notary.signed_roster))
            self._empty_outbox()
        self._on_connection(connected)

    def _empty_outbox(self) -> None:
        for topic, data in self._notary.outbox:
            self._client.publish(topic, Raw(data), retain=topic == self._topics.members)
        self._notary.outbox.clear()


def _open_notary(endpoint: Endpoint, file: Path) -> Notary:
    assert endpoint.operator_key and endpoint.signing_key
    roster = read_bytes(file, MAX_PACKET_BYTES)
    try:
        return Notary(endpoint.topics, endpoint.operator_key, endpoint.signing_key, roster, monotonic())
    except InputError as error:
        raise InputError(f"{file}: {error} Copy it from the deployment's folder again.") from None
