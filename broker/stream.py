"""Lets paho speak MQTT over an asyncio transport, many packets to a system call.

Left to itself paho makes three reads for every packet and builds a condition variable for every message,
which is most of what an agent would spend. So plain QoS 0 messages are framed here, in both directions,
and paho is left everything else. Splitting here also lets an oversized packet be thrown away as it
arrives, on a broker that sets no limit of its own.
"""

import asyncio
import socket
import sys
from collections.abc import Callable
from typing import cast

from .messages import MAX_PACKET_BYTES

OnMessage = Callable[[bytes, bytes, bool], None]
"""Takes a topic, a payload, and whether the broker had it retained."""

_PLAIN_PUBLISH = (0x30, 0x31)  # QoS 0, without and with the retain flag.
_MAX_UNSENT_BYTES = 16 * MAX_PACKET_BYTES
_LINUX = sys.platform == "linux"


def publish_packet(topic: bytes, payload: bytes, retain: bool = False) -> bytes:
    header, length = [_PLAIN_PUBLISH[retain]], 2 + len(topic) + len(payload)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes((*header, length, len(topic) >> 8, len(topic) & 0xFF)) + topic + payload


class PacketSplitter:
    """Bytes in, packets out, with no I/O and at most one packet's worth of memory."""

    def __init__(self, on_message: OnMessage, on_packet: Callable[[bytes], None]) -> None:
        self.on_message = on_message
        self._on_packet = on_packet
        self._unfinished = b""
        self._discard = 0

    @property
    def between_packets(self) -> bool:
        return not (self._unfinished or self._discard)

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
                self.on_message(data[body + 2 : payload], data[payload:end], data[start] == _PLAIN_PUBLISH[True])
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


class _BorrowedSocket(socket.socket):
    """For setting options on a transport's socket, which under uvloop would build a new object for every call."""

    def __del__(self) -> None:
        self.detach()


class Stream(asyncio.Protocol):
    """One connection: a protocol to asyncio, and a non-blocking socket to paho."""

    def __init__(self, on_message: OnMessage, read_packet: Callable[[], object]) -> None:
        self._loop = asyncio.get_running_loop()
        self.splitter = PacketSplitter(on_message, self._pass_to_paho)
        self._read_packet = read_packet
        self._incoming = bytearray()
        self._outgoing: list[bytes] = []
        self._low_water = 1
        self._reading = False
        self.after_read: Callable[[], None] = lambda: None
        """Called once all messages that came together have been passed on."""
        self.closed: asyncio.Future[Exception | None] = self._loop.create_future()
        """With what ended it, if that is known."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._socket = _BorrowedSocket(fileno=transport.get_extra_info("socket").fileno())
        self._socket.setblocking(False)  # A default timeout would have changed that.
        self._can_hold_back = _LINUX and not transport.get_extra_info("sslcontext")

    def data_received(self, data: bytes) -> None:
        self._reading = True
        try:
            self.splitter.feed(data)
            self.after_read()
        finally:
            self._reading = False
        if not self.splitter.between_packets:
            self.hold_back(0)
        self.flush()

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.closed.done():
            self.closed.set_result(exc)

    def flush(self) -> None:
        """Send what has been queued, in one write."""
        if self._outgoing and not self._transport.is_closing():
            self._write(b"".join(self._outgoing))
            if _LINUX and not self._transport.is_closing():
                # Sending makes Linux delay its acks by 40 ms, which a broker without TCP_NODELAY would wait for.
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            if self._transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
                self._transport.abort()  # The broker has stopped reading.
        self._outgoing.clear()

    def hold_back(self, awaited_bytes: int) -> None:
        """Have the kernel hold back incoming bytes until this many are there."""
        low_water = awaited_bytes if awaited_bytes and self.splitter.between_packets else 1
        if low_water != self._low_water and self._can_hold_back and not self._transport.is_closing():
            self._low_water = low_water
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, low_water)

    def abort(self) -> None:
        self._transport.abort()

    def _write(self, data: bytes) -> None:
        self._transport.write(data)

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
        if not (self._outgoing or self._reading):
            self._loop.call_soon(self.flush)
        self._outgoing.append(packet)
        return len(packet)

    def setblocking(self, blocking: bool) -> None:
        pass

    def close(self) -> None:
        """The broker hangs up first. Finding the socket closed, it would drop what it had not read yet."""
        self.flush()
