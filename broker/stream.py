"""Lets paho speak MQTT over an asyncio transport, many packets to a system call.

Left to itself paho makes three reads for every packet and builds a condition variable for every message,
which is most of what an agent would spend. So this splits the incoming bytes into packets, hands plain
QoS 0 messages straight to their handler, and leaves paho everything else. Splitting here also lets an
oversized packet be thrown away as it arrives, on a broker that sets no limit of its own.
"""

import asyncio
import socket
from collections.abc import Callable

from .messages import MAX_PACKET_BYTES

_PLAIN_PUBLISH = (0x30, 0x31)  # QoS 0, without and with the retain flag.
_MAX_UNSENT_BYTES = 16 * MAX_PACKET_BYTES
_QUICKACK = getattr(socket, "TCP_QUICKACK", None)


class PacketSplitter:
    """Bytes in, packets out, with no I/O and at most one packet's worth of memory."""

    def __init__(self, on_message: Callable[[bytes, bytes], None], on_packet: Callable[[bytes], None]) -> None:
        self._on_message = on_message
        self._on_packet = on_packet
        self._unfinished = b""
        self._discard = 0

    def feed(self, chunk: bytes) -> None:
        data = self._unfinished + chunk
        start, size = self._discard, len(data)
        while start + 1 < size:
            body, length = start + 2, data[start + 1]
            if length > 0x7F:
                body, length = _long_length(data, start + 1)
            end = body + length
            if end > size and length <= MAX_PACKET_BYTES:
                break
            if length > MAX_PACKET_BYTES:
                pass
            elif data[start] in _PLAIN_PUBLISH:
                payload = body + 2 + int.from_bytes(data[body : body + 2])
                self._on_message(data[body + 2 : payload], data[payload:end])
            else:
                self._on_packet(data[start:end])
            start = end
        self._unfinished, self._discard = data[start:], max(start - size, 0)


def _long_length(data: bytes, at: int) -> tuple[int, int]:
    """Where a packet's body starts and how long it is; a start past the data if the header is cut short."""
    length = 0
    for place, byte in enumerate(data[at : at + 4]):
        length |= (byte & 0x7F) << (7 * place)
        if byte <= 0x7F or place == 3:
            return at + place + 1, length
    return len(data) + 1, 0


class Stream(asyncio.Protocol):
    """One connection: a protocol to asyncio, and a non-blocking socket to paho."""

    def __init__(self, on_message: Callable[[bytes, bytes], None], read_packet: Callable[[], object]) -> None:
        self._loop = asyncio.get_running_loop()
        self._splitter = PacketSplitter(on_message, self._pass_to_paho)
        self._read_packet = read_packet
        self._incoming = bytearray()
        self._outgoing: list[bytes] = []
        self.received_at = self._loop.time()
        self.closed: asyncio.Future[None] = self._loop.create_future()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self._socket = transport.get_extra_info("socket")

    def data_received(self, data: bytes) -> None:
        self.received_at = self._loop.time()
        self._splitter.feed(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.closed.done():
            self.closed.set_result(None)

    def flush(self) -> None:
        """Send what has been queued, in one write."""
        if self._outgoing and not self._transport.is_closing():
            self._transport.write(b"".join(self._outgoing))
            if _QUICKACK and not self._transport.is_closing():
                # Sending makes Linux delay its acks by 40 ms, which a broker without TCP_NODELAY would wait for.
                self._socket.setsockopt(socket.IPPROTO_TCP, _QUICKACK, 1)
            if self._transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
                self._transport.abort()  # The broker has stopped reading.
        self._outgoing.clear()

    def abort(self) -> None:
        self._transport.abort()

    def _pass_to_paho(self, packet: bytes) -> None:
        self._incoming += packet
        self._read_packet()

    # The rest is the socket interface that paho calls.

    def recv(self, size: int) -> bytes:
        if not self._incoming:
            raise BlockingIOError
        taken = bytes(self._incoming[:size])
        del self._incoming[:size]
        return taken

    def send(self, packet: bytes) -> int:
        if not self._outgoing:
            self._loop.call_soon(self.flush)
        self._outgoing.append(packet)
        return len(packet)

    def setblocking(self, blocking: bool) -> None:
        pass

    def close(self) -> None:
        self.flush()
        self._transport.close()
