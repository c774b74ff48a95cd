"""One MQTT connection, from the socket to a login, with each step as something to await."""

import asyncio
import secrets
import ssl
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from .client_tls import explain_tls_error, tls_context
from .endpoint import Endpoint
from .errors import BrokerError, HungUp, LoginRefused, Refused
from .stream import OnMessage, Stream, publish_packet

_KEEPALIVE_SECONDS = 10
_STEP_SECONDS = 10
_FILTERS_PER_PACKET = 8  # The limit of AWS IoT.
_AFTER_LOGIN = "that no other process uses this login, and that the broker's ACL allows these topics"

Answer = TypeVar("Answer")


def _ignore(topic: bytes, payload: bytes, retained: bool) -> None:
    pass


def _settle(future: asyncio.Future[Answer], answer: Answer) -> None:
    if not future.done():
        future.set_result(answer)


class Will(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


class _Paho(paho.Client):
    stream: Stream

    def _create_socket(self) -> Any:
        return self.stream


class Connection:
    """A step raises `HungUp` if the broker closes the connection, and `TimeoutError` if it does not answer."""

    def __init__(self, endpoint: Endpoint, part: str) -> None:
        self._endpoint = endpoint
        self._loop = asyncio.get_running_loop()
        self._client_id = endpoint.client_id_of(part)
        self._paho = _Paho(CallbackAPIVersion.VERSION2, self._client_id, reconnect_on_failure=False)
        self._paho.on_subscribe = self._on_subscribe
        self._requests: dict[int | None, tuple[Sequence[str], asyncio.Future[list[str]]]] = {}
        self._upgraded: asyncio.Future[None] | None = None
        if endpoint.websockets:
            from .websocket import WebSocketStream

            self.stream = WebSocketStream(_ignore, self._paho.loop_read, endpoint.url)
            self._upgraded = self.stream.upgraded
        else:
            self.stream = Stream(_ignore, self._paho.loop_read)
        self._paho.stream = self.stream

    async def open(self, host: str, port: int) -> None:
        endpoint = self._endpoint
        tls = {"ssl": tls_context(endpoint), "server_hostname": endpoint.host} if endpoint.tls else {}
        try:
            async with asyncio.timeout(_STEP_SECONDS):  # In Python 3.11, `wait_for` can swallow a cancellation.
                await self._loop.create_connection(lambda: self.stream, host, port, **tls)
        except ssl.SSLError as error:
            raise explain_tls_error(error, endpoint) from None
        except ConnectionResetError:
            raise self._hung_up("at once") from None

    async def log_in(self, will: Will | None = None) -> None:
        endpoint, mqtt, answer = self._endpoint, self._paho, self._loop.create_future()
        if self._upgraded:
            await self._wait(self._upgraded, "during the WebSocket handshake")
        mqtt.on_connect = lambda client, data, flags, reason, properties: _settle(answer, reason)
        if endpoint.username is not None:
            mqtt.username_pw_set(endpoint.username, endpoint.password)
        if will:
            mqtt.will_set(will.topic, will.payload, retain=will.retain)
        mqtt.connect(endpoint.host, endpoint.port, _KEEPALIVE_SECONDS)
        reason, broker = await self._wait(answer, "during the login"), f"the broker at {endpoint.address}"
        if reason in ("Not authorized", "Bad user name or password"):
            if endpoint.username is not None:
                raise LoginRefused(f"{broker} refused the password of user {endpoint.username!r}.")
            if endpoint.cert_file is not None:
                raise LoginRefused(f"{broker} wants more than this client certificate. Set a username and password.")
            raise LoginRefused(f"{broker} refuses anonymous clients. Set a username and password.")
        if reason == "Client identifier not valid":
            raise Refused(f"{broker} refuses the client id {self._client_id!r}. Set broker.client_id.")
        if reason.is_failure:
            raise BrokerError(f"it answered {str(reason)!r}")

    @property
    def is_subscribing(self) -> bool:
        return bool(self._requests)

    def deliver_to(self, on_message: OnMessage) -> None:
        self.stream.splitter.on_message = on_message

    def request(self, filters: Sequence[str]) -> asyncio.Future[list[list[str]]]:
        """Subscribe. The answer has those that the broker has denied, packet by packet."""
        answers = []
        for first in range(0, len(filters), _FILTERS_PER_PACKET):
            some = filters[first : first + _FILTERS_PER_PACKET]
            answers.append(self._loop.create_future())
            self._requests[self._paho.subscribe([(topic, 0) for topic in some])[1]] = some, answers[-1]
        return asyncio.gather(*answers)

    async def subscribe(self, filters: Sequence[str]) -> list[str]:
        """Returns those that the broker has denied."""
        answers = await self._wait(self.request(filters), "on a subscription", _AFTER_LOGIN)
        return [topic for denied in answers for topic in denied]

    def unsubscribe(self, topic: str) -> None:
        self._paho.unsubscribe(topic)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self.stream.send(publish_packet(topic.encode(), payload, retain))

    async def echo(self, topic: str, on_other: OnMessage = _ignore) -> str:
        """Send a message to ourselves, and return the topic that it arrives on.

        `on_other` takes all other messages from now on. Ours is new each time, since programs may share the topic.
        """
        heard, echo = self._loop.create_future(), secrets.token_hex(8).encode()

        def on_message(topic: bytes, payload: bytes, retained: bool) -> None:
            if payload != echo:
                on_other(topic, payload, retained)
            else:
                _settle(heard, topic.decode(errors="replace"))

        self.deliver_to(on_message)
        self.publish(topic, echo)
        return await self._wait(heard, f"on a message to {topic}", _AFTER_LOGIN)

    async def wait_until_lost(self) -> bool:
        """Returns whether the broker hung up, rather than fell silent."""
        while not (await asyncio.wait([self.stream.closed], timeout=1))[0]:
            if self._paho.loop_misc():  # A ping went unanswered: the broker is paused or out of reach.
                self.stream.abort()
                return False
        return True

    async def close(self) -> None:
        """Without the broker sending the will."""
        try:
            self._paho.disconnect()
            await asyncio.wait([self.stream.closed], timeout=1)
        finally:
            self.stream.abort()

    def _on_subscribe(self, client: Any, data: Any, packet: int, reasons: list[Any], properties: Any) -> None:
        if request := self._requests.pop(packet, None):
            filters, answer = request
            answer.set_result([topic for topic, reason in zip(filters, reasons, strict=False) if reason.is_failure])

    async def _wait(self, answer: asyncio.Future[Answer], when: str, advice: str | None = None) -> Answer:
        closed = self.stream.closed
        await asyncio.wait([answer, closed], timeout=_STEP_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        if answer.done():
            return answer.result()
        if not closed.done():
            raise TimeoutError
        if isinstance(cause := closed.result(), ssl.SSLError):  # Under TLS 1.3 a certificate is refused only now.
            raise explain_tls_error(cause, self._endpoint)
        raise cause if isinstance(cause, BrokerError) else self._hung_up(when, advice)

    def _hung_up(self, when: str, advice: str | None = None) -> HungUp:
        certificate = ", and whether it wants a client certificate or another one" if self._endpoint.tls else ""
        certificate += ", or broker.alpn" * (self._endpoint.port == 443 and not self._endpoint.websockets)
        advice = advice or f"that the url's scheme (mqtt, mqtts, ws, wss) fits the port, the login{certificate}"
        return HungUp(f"it hung up {when}; check {advice}")
