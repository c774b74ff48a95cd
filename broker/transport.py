"""All that a part needs of a network. `client.Client` provides it over MQTT, and `dial` wraps that as needed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

Handler = Callable[[bytes], None]


class Sendable(Protocol):
    def encode(self) -> bytes: ...


class Raw(NamedTuple):
    data: bytes

    def encode(self) -> bytes:
        return self.data


class Transport(Protocol):
    @property
    def connected(self) -> bool: ...

    @property
    def problem(self) -> str:
        """Why it has no connection."""
        ...

    @property
    def lost(self) -> Sequence[str]:
        """The addresses of the brokers that it is doing without."""
        ...

    async def connect(self, patience: float | None = None) -> None:
        """Wait for the first connection, for so many seconds or for ever, and keep one from then on."""

    async def close(self) -> None: ...

    def publish(self, topic: str, message: Sendable, *, retain: bool = False) -> None:
        """Queue a message. Without a connection it is dropped."""

    async def deliver(self, topic: str, message: Sendable) -> bool:
        """Publish, and return whether a broker has read it."""
        ...

    def listen(self, topic: str, handler: Handler | None, *, live_only: bool) -> None:
        """Add a topic, or with None drop one. That the broker may deny it is no error."""

    async def fetch_retained(self, wildcard: str, topics: Sequence[str]) -> None:
        """Ask for the retained messages of these topics, which some brokers do not send for their `wildcard`."""

    def flush(self) -> None: ...

    def await_batch(self, messages: int, extra_bytes: int) -> None:
        """A hint that no handler need be called before so many messages have come, with `extra_bytes` among them."""


OpenTransport = Callable[..., Transport]
"""Takes an endpoint, an identity, the handlers by topic, and the options of `client.Client`."""
