"""A broker on loopback that keeps to the documented limits of AWS IoT Core, which Azure Event Grid mostly shares.

It takes one connection a second for a client id, eight filters in a packet and fifty for a connection. It hangs up on
whatever it denies, and gives a wildcard no retained messages.
"""

import asyncio
import math
from collections import Counter
from contextlib import asynccontextmanager, suppress
from io import BytesIO
from time import monotonic

from paho.mqtt.client import topic_matches_sub

from trustmesh.broker.stream import publish_packet

CONNECT, PUBLISH, SUBSCRIBE, UNSUBSCRIBE, PING, DISCONNECT = 1, 3, 8, 10, 12, 14


class Denied(Exception):
    pass


def _field(body):
    return body.read(int.from_bytes(body.read(2)))


async def _packet(reader):
    [first], length, shift = await reader.readexactly(1), 0, 0
    while (byte := (await reader.readexactly(1))[0]) > 0x7F:
        length, shift = length | (byte & 0x7F) << shift, shift + 7
    return first, BytesIO(await reader.readexactly(length | byte << shift))


class Hosted:
    """Its attributes may be changed while it runs. With no `accounts`, anyone may do anything."""

    def __init__(self, accounts, *, gap=1.0, **changes):
        self.accounts, self.gap = accounts, gap
        self.checks_passwords = self.takes_retained = self.hangs_up_when_throttled = self.hangs_up_when_full = True
        self.hangs_up_on = lambda action, topic: False
        self.alpn = None
        vars(self).update(changes)
        self.attempts, self.denied, self.retained = Counter(), [], {}
        self._connected_at, self._sessions = {}, {}

    @asynccontextmanager
    async def serving(self, port=0, tls=None):
        async with await asyncio.start_server(self._serve, "127.0.0.1", port, ssl=tls) as server:
            try:
                yield f"{'mqtts' if tls else 'mqtt'}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            finally:
                self.hang_up()

    def hang_up(self):
        for writer, _ in self._sessions.values():
            writer.close()

    async def _serve(self, reader, writer):
        client_id = will = None
        with suppress(OSError, asyncio.IncompleteReadError, Denied):
            if self.alpn and writer.get_extra_info("ssl_object").selected_alpn_protocol() != self.alpn:
                raise Denied
            client_id, user, will = self._log_in((await _packet(reader))[1], writer)
            filters = self._sessions[client_id][1]
            while (packet := await _packet(reader))[0] >> 4 != DISCONNECT:
                self._handle(*packet, user, filters, writer)
            will = None
        writer.close()
        if self._sessions.get(client_id, [None])[0] is writer:
            del self._sessions[client_id]
        if will:
            self._publish(*will)

    def _log_in(self, body, writer):
        _, _, flags, _ = _field(body), body.read(1), body.read(1)[0], body.read(2)
        client_id = _field(body).decode()
        will = flags & 0x04 and (_field(body).decode(), _field(body), bool(flags & 0x20))
        user, password = (_field(body).decode() if flags & bit else None for bit in (0x80, 0x40))
        self.attempts[client_id] += 1
        if monotonic() - self._connected_at.get(client_id, -math.inf) < self.gap:
            writer.write(b"" if self.hangs_up_when_throttled else b"\x20\x02\x00\x03")
            raise Denied
        self._connected_at[client_id] = monotonic()
        account = self.accounts and self.accounts.get(user)
        if self.accounts and (not account or (self.checks_passwords and password != account.password)):
            writer.write(b"\x20\x02\x00\x05")
            raise Denied
        if will:
            self._check(user, "writes", will[0], retain=will[2])
        if earlier := self._sessions.get(client_id):
            earlier[0].close()
        self._sessions[client_id] = writer, set()
        writer.write(b"\x20\x02\x00\x00")
        return client_id, user, will

    def _handle(self, first, body, user, filters, writer):
        if first >> 4 == PUBLISH:
            self._check(user, "writes", topic := _field(body).decode(), retain=first & 1)
            self._publish(topic, body.read(), first & 1)
        elif first >> 4 == SUBSCRIBE:
            number, topics, codes = body.read(2), [], []
            while topic := _field(body).decode():
                self._check(user, "reads", topic)
                topics.append(topic)
                body.read(1)
                codes.append(0x80 * (len(filters | {topic}) > 50))
                filters.update([topic] * (not codes[-1]))
            if len(topics) > 8 or (any(codes) and self.hangs_up_when_full):
                raise Denied
            writer.write(bytes([0x90, 2 + len(codes), *number, *codes]))
            for topic in filters.intersection(topics, self.retained):
                writer.write(publish_packet(topic.encode(), self.retained[topic], retain=True))
        elif first >> 4 == UNSUBSCRIBE:
            writer.write(b"\xb0\x02" + body.read(2))
            filters.discard(_field(body).decode())
        elif first >> 4 == PING:
            writer.write(b"\xd0\x00")

    def _check(self, user, action, topic, *, retain=False):
        rights = getattr(self.accounts[user], action) if self.accounts else ["#"]
        is_granted = any(topic_matches_sub(right, topic) for right in rights)
        if not is_granted or (retain and not self.takes_retained) or self.hangs_up_on(action, topic):
            self.denied.append((action, topic))
            raise Denied

    def _publish(self, topic, payload, retain):
        if retain:
            self.retained = {name: kept for name, kept in (self.retained | {topic: payload}).items() if kept}
        for writer, filters in self._sessions.values():
            wildcards = (it for it in filters if "+" in it)
            if not writer.is_closing() and (topic in filters or any(topic_matches_sub(it, topic) for it in wildcards)):
                writer.write(publish_packet(topic.encode(), payload))
