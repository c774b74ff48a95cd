"""A client of several brokers at once. It sends on all of them, and takes the first copy of what it hears."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from time import monotonic
from typing import Any

from ..common.log import RateLimitedLog, part_log
from .endpoint import Endpoint
from .errors import BrokerError, Refused
from .first_copies import FirstCopies
from .stream import OnMessage
from .transport import Handler, OpenTransport, Sendable

_OTHERS_SECONDS = 0.5  # After the first has answered, so that a start does not name the others as lost.
_RETRY_SECONDS = 5


class Fanout:
    """It takes the arguments of the client that `open` makes, and is connected while one of those is.

    It leaves no will, since to lose one broker is not to be offline. It only says goodbye with that message.
    `on_connection` is called for each broker that comes or goes.
    """

    def __init__(
        self,
        open: OpenTransport,
        endpoint: Endpoint,
        identity: str,
        handlers: Mapping[str, Handler],
        *,
        on_other: OnMessage | None = None,
        will: tuple[str, Sendable] | None = None,
        retain_will: bool = False,
        on_connection: Callable[[bool], None] = lambda connected: None,
        **options: Any,
    ) -> None:
        self._endpoints, self._will, self._retain_will = endpoint.each, will, retain_will
        self._on_connection, self._reconnects = on_connection, options.get("reconnect", True)
        self._warnings = RateLimitedLog(part_log(identity).warning)
        self._copies = None if endpoint.is_signed else FirstCopies()  # Signed messages have numbers for that.
        self._changed = asyncio.Event()
        self._refusals: dict[int, Refused] = {}
        self._tasks: set[asyncio.Task[Any]] = set()
        self._clients = [
            open(
                own,
                identity,
                {topic: partial(self._take, broker, topic, handler) for topic, handler in handlers.items()},
                on_other=on_other and partial(self._take_other, broker, on_other),
                on_connection=partial(self._connection_changed, broker),
                **options | {"retains": retain_will or options.get("retains", False)},
            )
            for broker, own in enumerate(self._endpoints)
        ]

    @property
    def connected(self) -> bool:
        return any(client.connected for client in self._clients)

    @property
    def problem(self) -> str:
        return "; ".join(f"{own.address}: {it.problem}" for own, it in zip(self._endpoints, self._clients, strict=True))

    @property
    def lost(self) -> Sequence[str]:
        return [own.address for own, it in zip(self._endpoints, self._clients, strict=True) if not it.connected]

    async def connect(self, patience: float | None = None) -> None:
        """Until one answers. A refusal is raised only if all refuse."""
        self._refusals.clear()
        for broker in range(len(self._clients)):
            self._spawn(self._join(broker))
        try:
            if not await self._until(lambda: self.connected or len(self._refusals) == len(self._clients), patience):
                raise BrokerError(f"no broker after {patience:g} s: {self.problem}.")
            if not self.connected:
                raise self._refusals[0]
            await self._until(lambda: not self.lost, _OTHERS_SECONDS)
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self._will:
            self.publish(*self._will, retain=self._retain_will)
        await asyncio.gather(*(client.close() for client in self._clients))

    def publish(self, topic: str, message: Sendable, *, retain: bool = False) -> None:
        for client in self._clients:
            client.publish(topic, message, retain=retain)

    async def deliver(self, topic: str, message: Sendable) -> bool:
        """Returns as soon as one has it. A refusal is raised only if all refuse."""
        tries = [self._spawn(_outcome(client.deliver(topic, message))) for client in self._clients]
        for outcome in asyncio.as_completed(tries):
            if await outcome is True:
                return True
        _raise_if_all_failed([it.result() for it in tries])
        return False

    def listen(self, topic: str, handler: Handler | None, *, live_only: bool) -> None:
        for broker, client in enumerate(self._clients):
            client.listen(topic, handler and partial(self._take, broker, topic, handler), live_only=live_only)

    async def fetch_retained(self, wildcard: str, topics: Sequence[str]) -> None:
        tries = [_outcome(it.fetch_retained(wildcard, topics)) for it in self._clients if it.connected]
        _raise_if_all_failed(await asyncio.gather(*tries))

    def flush(self) -> None:
        for client in self._clients:
            client.flush()

    def await_batch(self, messages: int, extra_bytes: int) -> None:
        """A batch may come partly from one broker and partly from another."""

    async def _join(self, broker: int) -> None:
        """One that refuses may only be behind with its files. Even without `reconnect`, all but the last come back."""
        client = self._clients[broker]
        while True:
            try:
                await client.connect()
            except Refused as refusal:
                self._refusals[broker] = refusal
                self._changed.set()
                if self.connected:
                    self._warnings.add("goes on without a broker", refusal)
            else:
                self._refusals.pop(broker, None)
                if self._reconnects:
                    return
                await self._until(lambda: not client.connected)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _until(self, condition: Callable[[], bool], seconds: float | None = None) -> bool:
        try:
            async with asyncio.timeout(seconds):
                while not condition():
                    self._changed.clear()
                    await self._changed.wait()
        except TimeoutError:
            return False
        return True

    def _spawn(self, work: Any) -> asyncio.Task[Any]:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task

    def _connection_changed(self, broker: int, connected: bool) -> None:
        if self._copies:
            self._copies.set_connected(broker, connected)
        self._changed.set()
        self._on_connection(self.connected)

    def _take(self, broker: int, topic: str, handler: Handler, payload: bytes) -> None:
        if not self._copies or self._copies.is_first(broker, topic, payload, monotonic()):
            handler(payload)

    def _take_other(self, broker: int, on_other: OnMessage, topic: bytes, payload: bytes, retained: bool) -> None:
        if retained or not self._copies or self._copies.is_first(broker, topic, payload, monotonic()):
            on_other(topic, payload, retained)


async def _outcome(work: Awaitable[object]) -> object:
    try:
        return await work
    except OSError as error:
        return error


def _raise_if_all_failed(outcomes: Sequence[object]) -> None:
    errors = [outcome for outcome in outcomes if isinstance(outcome, OSError)]
    if errors and len(errors) == len(outcomes):
        raise errors[0]
