"""The one MQTT client: it calls a handler for each topic, and reconnects until it is closed.

Everything is sent at QoS 0. The protocol on top repeats whatever it still needs, which also covers what
no QoS does: a broker that restarts, or drops messages from a full queue.
"""

import asyncio
import random
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress

from ..common.log import part_log
from .admission import Admission
from .connection import Connection, Will
from .denials import Denials
from .endpoint import Endpoint
from .errors import BrokerError, HungUp, Refused
from .messages import Value
from .stream import OnMessage, publish_packet
from .subscriptions import USUAL_LIMIT, Subscriptions
from .transport import Handler, Sendable

_BACKOFF_SECONDS = (0.05, 2.0)
_ADMISSION_SECONDS = 15
_RETAINED_SECONDS = 0.25  # Nothing marks their end, and a hosted broker sends them some time after its answer.
_STEADY_SECONDS = 60
_EVICTION_PAUSES = (1, 2, 4, 8, 16)
_HANG_UPS_BY_CHANCE = 2


class Client:
    """Calls `handlers[topic]` with each payload, on the event loop, so nothing queues up inside the process.

    `identity` is the client's role and name. `filters` replaces the handlers' own topics as subscriptions.
    The broker may deny the `optional_filters`. `on_other` takes the messages that have no handler.
    Retained messages on the `live_only` topics are ignored. `via` is another address and port of the same broker.
    A client that `retains` messages, or its will, sends them as plain ones where the broker keeps none.
    `after_read` is called once for all the messages that came together, from the time that it is connected.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        identity: str,
        handlers: Mapping[str, Handler],
        *,
        filters: Iterable[str] | None = None,
        optional_filters: Iterable[str] = (),
        on_other: OnMessage | None = None,
        reconnect: bool = True,
        live_only: Collection[str] = (),
        will: tuple[str, Sendable] | None = None,
        retain_will: bool = False,
        retains: bool = False,
        on_connection: Callable[[bool], None] = lambda connected: None,
        after_read: Callable[[], None] = lambda: None,
        via: tuple[str, int] | None = None,
    ) -> None:
        self._endpoint = endpoint
        self._identity = identity
        self._log = part_log(identity)
        self._will = will and Will(will[0], will[1].encode(), retain_will)
        address = via or (endpoint.host, endpoint.port)
        self._denials = denials = Denials()
        self._subscriptions = wanted = Subscriptions(
            handlers if filters is None else filters, optional_filters, denials, self._log
        )
        self._admission = Admission(
            endpoint, identity, address, self._will, wanted, denials, self._log, retains=retains or retain_will
        )
        self._handlers = {topic.encode(): handler for topic, handler in handlers.items()}
        self._on_other = on_other
        self._smallest_header = len(publish_packet(endpoint.topics.value("a").encode(), b""))
        self._smallest_payload = len(Value(round=0, value=[0]).encode())
        self._reconnect = reconnect
        self._live_only = {topic.encode() for topic in live_only}
        self._on_connection = on_connection
        self._after_read = after_read
        self._connection: Connection | None = None
        self._reconnecting: asyncio.Task[None] | None = None
        self.problem = "it has not answered"
        """Why it is not connected, if it is not."""

    @property
    def connected(self) -> bool:
        return self._connection is not None

    @property
    def lost(self) -> Sequence[str]:
        return [] if self.connected else [self._endpoint.address]

    async def connect(self, patience: float | None = None) -> None:
        """Keep trying for `patience` seconds, or for ever. A refusal is raised at once.

        A broker that accepts the login gets more time, since it may take a second for each thing that it denies.
        """
        longest = None if patience is None else asyncio.get_running_loop().time() + patience + _ADMISSION_SECONDS

        def extend() -> None:
            if not limit.expired():
                limit.reschedule(longest)

        try:
            async with asyncio.timeout(patience) as limit:
                await self._connect_with_backoff(Refused, on_login=extend, quietly=bool(patience))
        except TimeoutError:
            raise BrokerError(f"no broker at {self._endpoint.address} after {patience:g} s: {self.problem}.") from None
        self._reconnecting = asyncio.create_task(self._stay_connected())

    async def close(self) -> None:
        if self._reconnecting:
            self._reconnecting.cancel()
            await asyncio.wait([self._reconnecting])
        if connection := self._connection:
            self._connection = None
            if will := self._will:
                connection.publish(will.topic, will.payload, will.retain and self._admission.may_retain)
            await connection.close()

    def publish(self, topic: str, message: Sendable, *, retain: bool = False) -> None:
        """Queue a message for the end of this turn of the event loop. Without a connection it is dropped."""
        if self._connection:
            self._connection.publish(topic, message.encode(), retain and self._admission.may_retain)

    async def deliver(self, topic: str, message: Sendable) -> bool:
        """Publish, and return whether the broker has read it, as its answer to a later packet shows."""
        if connection := self._connection:
            self.publish(topic, message)
            with suppress(OSError):
                await connection.subscribe([self._endpoint.topics.echo(self._identity)])
                return True
        return False

    def listen(self, topic: str, handler: Handler | None, *, live_only: bool) -> None:
        """Add a topic, or with None drop one. That the broker may deny it is no error."""
        if handler:
            self._handlers[topic.encode()] = handler
            self._live_only.update([topic.encode()] * live_only)
            self._subscriptions.add(topic, self._connection)
            return
        self._handlers.pop(topic.encode(), None)
        self._live_only.discard(topic.encode())
        self._subscriptions.drop(topic, self._connection)

    async def fetch_retained(self, wildcard: str, topics: Sequence[str]) -> None:
        if not (connection := self._connection) or self._subscriptions.is_denied(wildcard):
            return
        at_once = USUAL_LIMIT - 10
        for some in (topics[first : first + at_once] for first in range(0, len(topics), at_once)):
            await connection.subscribe(some)
            await asyncio.sleep(_RETAINED_SECONDS)
            for topic in some:
                connection.unsubscribe(topic)

    def flush(self) -> None:
        if self._connection:
            self._connection.stream.flush()

    def await_batch(self, messages: int, extra_bytes: int) -> None:
        """Wake up for a batch of messages rather than for each. A wake-up costs far more than a message does."""
        if self._connection:
            self._connection.stream.hold_back(messages * (self._smallest_header + self._smallest_payload) + extra_bytes)

    async def _stay_connected(self) -> None:
        """A broker that hangs up and is there again at once has not restarted: it has given our place to another."""
        clock, hang_ups = asyncio.get_running_loop().time, 0
        while self._connection:
            since = clock()
            hung_up = await self._connection.wait_until_lost()
            if hung_up and self._connection.is_subscribing:  # The next connection finds out which topic it denies.
                self._denials.one_by_one, hung_up = True, False
            hang_ups = hang_ups + 1 if hung_up and clock() - since < _STEADY_SECONDS else 0
            self._connection, self.problem = None, "the connection was lost"
            self._on_connection(False)
            if not self._reconnect:
                return
            if hang_ups > _HANG_UPS_BY_CHANCE:
                await self._stand_back(hang_ups - _HANG_UPS_BY_CHANCE)
            else:
                self._log.warning("lost the broker at %s; reconnecting", self._endpoint.address)
            if await self._connect_with_backoff(give_up_on=()):
                hang_ups = 0
            self._log.warning("reconnected")

    async def _stand_back(self, times: int) -> None:
        """Two processes that took their place back at once would each lose it dozens of times a second."""
        endpoint, pause = self._endpoint, _EVICTION_PAUSES[:times][-1] * random.uniform(0.5, 1)
        login = "" if endpoint.username is None else f"login {endpoint.username!r} or the "
        self.problem = (
            f"it hangs up again and again. Most likely another process uses the same {login}client id "
            f"{endpoint.client_id_of(self._identity)!r}, and the two evict each other: stop one of them. "
            "Or else the broker's rules deny a message of this part"
        )
        self._log.warning("lost the broker at %s: %s. Waiting %.1f s.", endpoint.address, self.problem, pause)
        await asyncio.sleep(pause)

    async def _connect_with_backoff(
        self,
        give_up_on: type[Refused] | tuple[()],
        *,
        on_login: Callable[[], None] = lambda: None,
        quietly: bool = False,
    ) -> bool:
        """Returns whether the broker was away."""
        pause, longest = _BACKOFF_SECONDS
        logged, was_away = None, False
        while True:
            try:
                self._connection = await self._admission.enter(self._dispatch, on_login)
                break
            except OSError as error:
                self.problem = _describe(error)
                if isinstance(error, give_up_on):
                    raise
                was_away |= not isinstance(error, HungUp) or pause == longest
            if pause == longest and logged != self.problem and not quietly:
                logged = self.problem
                self._log.warning("still no broker at %s: %s", self._endpoint.address, self.problem)
            await asyncio.sleep(pause * random.uniform(0.5, 1))  # Jitter, so that a fleet does not return at once.
            pause = min(2 * pause, longest)
        self._connection.stream.after_read = self._after_read
        self._on_connection(True)
        return was_away

    def _dispatch(self, topic: bytes, payload: bytes, retained: bool) -> None:
        if len(payload) < self._smallest_payload and b'"round"' in payload:  # Another implementation may be terser.
            self._smallest_payload = len(payload)
        if (handler := self._handlers.get(topic)) and not (retained and topic in self._live_only):
            handler(payload)
        elif self._on_other and not handler:
            self._on_other(topic, payload, retained)


def _describe(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    return str(error) or "it closed the connection; check the url's scheme"
