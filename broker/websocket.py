"""MQTT inside a WebSocket. wsproto does the handshake and the frames."""

import asyncio
from collections.abc import Callable
from urllib.parse import quote, urlsplit

from wsproto import ConnectionType, WSConnection, events
from wsproto.connection import ConnectionState
from wsproto.utilities import ProtocolError

from .errors import BrokerError
from .stream import OnMessage, Stream

_USUAL_PATH = "/mqtt"


class WebSocketStream(Stream):
    """Nothing may be sent before it is `upgraded`."""

    def __init__(self, on_message: OnMessage, read_packet: Callable[[], object], url: str) -> None:
        super().__init__(on_message, read_packet)
        self._url = urlsplit(url)
        self._frames = WSConnection(ConnectionType.CLIENT)
        self.upgraded: asyncio.Future[None] = self._loop.create_future()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._can_hold_back = False  # A ping would wait behind the awaited bytes.
        url = self._url
        target = quote((url.path or _USUAL_PATH) + (f"?{url.query}" if url.query else ""), safe="/?&=%:+,;$!*'()")
        self._send(events.Request(host=url.netloc, target=target, subprotocols=["mqtt"]))

    def data_received(self, data: bytes) -> None:
        try:
            self._frames.receive_data(data)
            received = list(self._frames.events())
        except ProtocolError:
            return self._fail("it does not speak WebSockets; check the port, and ws:// against mqtt:// and wss://")
        for event in received:
            match event:
                case events.BytesMessage():  # Also each part of a long one, so nothing piles up here.
                    super().data_received(bytes(event.data))
                case events.AcceptConnection():
                    self.upgraded.set_result(None)
                case events.RejectConnection():
                    advice = (
                        "any token in the url" if event.status_code in (401, 403) else "the url's path, often /mqtt"
                    )
                    self._fail(f"it answered HTTP {event.status_code}; check {advice}")
                case events.Ping():
                    self._send(event.response())
                case events.CloseConnection():
                    self.abort()
        return None

    def _write(self, data: bytes) -> None:
        self._send(events.BytesMessage(data))

    def _send(self, event: events.Event) -> None:
        if self._frames.state is ConnectionState.OPEN or isinstance(event, events.Request):
            self._transport.write(self._frames.send(event))

    def _fail(self, problem: str) -> None:
        self.connection_lost(BrokerError(problem))
        self.abort()
