"""All that an agent needs of a network. `client.Client` provides it over MQTT."""

from collections.abc import Callable, Collection, Mapping
from typing import Protocol

from .endpoint import Endpoint
from .messages import Message

Handler = Callable[[bytes], None]


class Transport(Protocol):
    problem: str
    """Why it has no connection."""

    @property
    def connected(self) -> bool: ...

    async def connect(self) -> None:
        """Wait for the first connection, and keep one from then on."""

    async def close(self) -> None: ...

    def publish(self, topic: str, message: Message, *, retain: bool = False) -> None:
        """Queue a message. Without a connection it is dropped."""

    def listen(self, topic: str, handler: Handler | None, *, live_only: bool) -> None:
        """Add a topic, or with None drop one. That the broker may deny it is no error."""

    def flush(self) -> None: ...

    def await_batch(self, messages: int, extra_bytes: int) -> None:
        """A hint that no handler need be called before so many messages have come, with `extra_bytes` among them."""


class OpenTransport(Protocol):
    """`handlers` take each topic's payloads, except retained ones on the `live_only` topics.

    Once it is connected, it calls `after_read` after each batch of them.
    """

    def __call__(
        self,
        endpoint: Endpoint,
        identity: str,
        handlers: Mapping[str, Handler],
        *,
        live_only: Collection[str],
        will: tuple[str, Message] | None,
        retain_will: bool,
        on_connection: Callable[[bool], None],
        after_read: Callable[[], None],
    ) -> Transport: ...
