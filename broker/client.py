"""The one MQTT client: it connects, proves its access with an echo, and reconnects until it is closed.

Everything is sent at QoS 0. The protocol on top repeats whatever it still needs, which also covers what
no QoS does: a broker that restarts, or drops messages from a full queue.
"""

import asyncio
import logging
import random
import ssl
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from .endpoint import Endpoint
from .errors import BrokerError, LoginRefused, Refused
from .messages import Message
from .stream import OnMessage, Stream, publish_packet
from .topics import Topics
from .transport import Handler

_KEEPALIVE_SECONDS = 10
_STEP_SECONDS = 10
_BACKOFF_SECONDS = (0.05, 2.0)


class _Paho(paho.Client):
    stream: Stream

    def _create_socket(self) -> Any:
        return self.stream


class Client:
    """Calls `handlers[topic]` with each payload, on the event loop, so nothing queues up inside the process.

    `identity` is the client's role and name. `filters` replaces the handlers' own topics as subscriptions.
    The broker may deny the `optional_filters`. `on_other` takes the messages that have no handler.
    Retained messages on the `live_only` topics are ignored. `via` is another address and port of the same broker.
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
        will: tuple[str, Message] | None = None,
        retain_will: bool = False,
        on_connection: Callable[[bool], None] = lambda connected: None,
        via: tuple[str, int] | None = None,
    ) -> None:
        self._endpoint = endpoint
        self._address = via or (endpoint.host, endpoint.port)
        self._identity = identity
        self._echo = Topics(endpoint.mesh).echo(identity)
        self._handlers = {topic.encode(): handler for topic, handler in handlers.items()}
        self._filters = [*(handlers if filters is None else filters), self._echo]
        self._later_topics: dict[str, None] = dict.fromkeys(optional_filters)
        self._on_other = on_other
        self._reconnect = reconnect
        self._will = will
        self._retain_will = retain_will
        self._live_only = {topic.encode() for topic in live_only}
        self._on_connection = on_connection
        self._log = logging.getLogger("trustmesh").getChild(identity)
        self._paho: _Paho | None = None
        self._reconnecting: asyncio.Task[None] | None = None
        self.connected = False
        self.problem = "it does not answer"

    async def connect(self, patience: float | None = None) -> None:
        """Keep trying for `patience` seconds, or for ever. A refusal is raised at once."""
        try:
            await asyncio.wait_for(self._connect_with_backoff(give_up_on=Refused, quietly=bool(patience)), patience)
        except TimeoutError:
            raise BrokerError(f"no broker at {self._endpoint.url} after {patience:g} s: {self.problem}.") from None
        self._reconnecting = asyncio.create_task(self._stay_connected())

    async def close(self) -> None:
        if self._reconnecting:
            self._reconnecting.cancel()
            await asyncio.wait([self._reconnecting])
        if self._paho:
            if self._will:
                self.publish(*self._will, retain=self._retain_will)
            self._paho.disconnect()
            await asyncio.wait([self._paho.stream.closed], timeout=1)
            self._paho.stream.abort()
        self.connected = False

    def publish(self, topic: str, message: Message, *, retain: bool = False) -> None:
        """Queue a message for the end of this turn of the event loop. Without a connection it is dropped."""
        if self.connected and self._paho:
            self._paho.stream.send(publish_packet(topic.encode(), message.encode(), retain))

    def listen(self, topic: str, handler: Handler | None, *, live_only: bool) -> None:
        """Add a topic, or with None drop one. That the broker may deny it is no error."""
        mqtt = self._paho if self.connected else None
        if handler:
            self._handlers[topic.encode()], self._later_topics[topic] = handler, None
            self._live_only.update([topic.encode()] * live_only)
            if mqtt:
                mqtt.subscribe(topic)
            return
        self._handlers.pop(topic.encode(), None)
        self._live_only.discard(topic.encode())
        self._later_topics.pop(topic, None)
        self._filters = [other for other in self._filters if other != topic]
        if mqtt:
            mqtt.unsubscribe(topic)

    def flush(self) -> None:
        if self._paho:
            self._paho.stream.flush()

    def doze(self, awaited_bytes: Callable[[], int]) -> None:
        """Wake up for a batch of messages rather than for each. A wake-up costs far more than a message does.

        `awaited_bytes` is asked now, and again after every read.
        """
        if self._paho:
            self._paho.stream.doze(awaited_bytes)

    async def _stay_connected(self) -> None:
        while True:
            assert self._paho
            while not (await asyncio.wait([self._paho.stream.closed], timeout=1))[0]:
                if self._paho.loop_misc():  # A ping went unanswered: the broker is paused or out of reach.
                    self._paho.stream.abort()
            self.connected = False
            self._on_connection(False)
            if not self._reconnect:
                return
            self._log.warning("lost the broker at %s; reconnecting", self._endpoint.url)
            await self._connect_with_backoff(give_up_on=())
            self._log.warning("reconnected")

    async def _connect_with_backoff(self, give_up_on: type[Refused] | tuple[()], quietly: bool = False) -> None:
        pause, longest = _BACKOFF_SECONDS
        logged = None
        while True:
            try:
                return await self._attempt()
            except give_up_on:
                raise
            except OSError as error:
                self.problem = _describe(error)
            if pause == longest and logged != self.problem and not quietly:
                logged = self.problem
                self._log.warning("still no broker at %s: %s", self._endpoint.url, self.problem)
            await asyncio.sleep(pause * random.uniform(0.5, 1))  # Jitter, so that a fleet does not return at once.
            pause = min(2 * pause, longest)

    async def _attempt(self) -> None:
        endpoint = self._endpoint
        mqtt = _Paho(CallbackAPIVersion.VERSION2, f"{endpoint.mesh}-{self._identity}", reconnect_on_failure=False)
        mqtt.stream = Stream(self._dispatch, mqtt.loop_read)
        tls = _tls_context(endpoint)
        opening = asyncio.get_running_loop().create_connection(
            lambda: mqtt.stream, *self._address, ssl=tls, server_hostname=endpoint.host if tls else None
        )
        try:
            await asyncio.wait_for(opening, _STEP_SECONDS)
        except ssl.SSLCertVerificationError as error:
            raise Refused(
                f"the certificate of the broker at {endpoint.url} is not trusted ({error.verify_message}). "
                "Check broker.ca_file and the host name."
            ) from None
        try:
            await self._log_in(mqtt)
            await self._subscribe(mqtt)
        except BaseException:
            mqtt.stream.abort()
            raise
        self._paho, self.connected, mqtt.on_subscribe = mqtt, True, None
        if self._later_topics:
            mqtt.subscribe([(topic, 0) for topic in self._later_topics])
        self._on_connection(True)

    async def _log_in(self, mqtt: _Paho) -> None:
        endpoint, answers = self._endpoint, asyncio.Queue[Any]()
        mqtt.on_connect = lambda client, data, flags, reason, properties: answers.put_nowait(reason)
        if endpoint.username is not None:
            mqtt.username_pw_set(endpoint.username, endpoint.password)
        if self._will:
            mqtt.will_set(self._will[0], self._will[1].encode(), retain=self._retain_will)
        mqtt.connect(endpoint.host, endpoint.port, _KEEPALIVE_SECONDS)
        reason = await _next(answers, mqtt.stream)
        if reason in ("Not authorized", "Bad user name or password"):
            if endpoint.username is None:
                raise Refused(f"the broker at {endpoint.url} refuses anonymous clients. Set a username and password.")
            raise LoginRefused(f"the broker at {endpoint.url} refused the password of user {endpoint.username!r}.")
        if reason.is_failure:
            raise BrokerError(f"it answered {str(reason)!r}")

    async def _subscribe(self, mqtt: _Paho) -> None:
        """Under MQTT 3.1.1 a denied publish looks like success, so only an echo shows that we have access."""
        answers = asyncio.Queue[Any]()
        mqtt.on_subscribe = lambda client, data, mid, reasons, properties: answers.put_nowait(reasons)
        self._handlers[self._echo.encode()] = answers.put_nowait
        mqtt.subscribe([(topic, 0) for topic in self._filters])
        denied = any(reason.is_failure for reason in await _next(answers, mqtt.stream))
        with suppress(TimeoutError):
            if not denied:
                mqtt.publish(self._echo, b"echo")
                await _next(answers, mqtt.stream)
                del self._handlers[self._echo.encode()]
                return
        raise Refused(
            f"the broker at {self._endpoint.url} does not let user {self._endpoint.username!r} act as "
            f"{self._identity} in mesh {self._endpoint.mesh!r}. Check the name, the mesh and the broker's ACL."
        )

    def _dispatch(self, topic: bytes, payload: bytes, retained: bool) -> None:
        if (handler := self._handlers.get(topic)) and not (retained and topic in self._live_only):
            handler(payload)
        elif self._on_other and not handler:
            self._on_other(topic, payload, retained)


async def _next(answers: asyncio.Queue[Any], stream: Stream) -> Any:
    answer = asyncio.ensure_future(answers.get())
    try:
        await asyncio.wait([answer, stream.closed], timeout=_STEP_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        if answer.done():
            return answer.result()
    finally:
        answer.cancel()
    if not answers.empty():
        return answers.get_nowait()
    if stream.closed.done():
        raise BrokerError("it hung up during the login; check the password, and mqtt:// against mqtts://")
    raise TimeoutError


def _tls_context(endpoint: Endpoint) -> ssl.SSLContext | None:
    try:
        return ssl.create_default_context(cafile=endpoint.ca_file) if endpoint.tls else None
    except OSError as error:
        raise Refused(f"broker.ca_file = {endpoint.ca_file!r} is not a readable certificate ({error}).") from None


def _describe(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    return str(error) or "it closed the connection; check mqtt:// against mqtts://"
