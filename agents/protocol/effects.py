"""What a machine asks its driver to do."""

from collections.abc import Callable
from typing import NamedTuple

from ...broker.messages import Message
from .inbox import Ticket

Receiver = Callable[[bytes, float], None]
"""Takes a payload and the time."""


class Listen(NamedTuple):
    """From now on, pass this topic's payloads to `receiver`; with None, to nobody."""

    topic: str
    receiver: Receiver | None
    live_only: bool = True
    """Whether to ignore a retained payload."""


class Publish(NamedTuple):
    topic: str
    message: Message
    retain: bool = False


class Save(NamedTuple):
    """Replace the saved state, and tell `Machine.saved` how that went."""

    content: bytes
    blocking: bool
    """Whether later effects must wait until it is on disk."""


class Sense(NamedTuple):
    """Ask the sensor about one message. `Machine.receive_answer` must follow, within `timeout` seconds."""

    neighbor: str
    ticket: Ticket
    value: list[float]
    timeout: float


class Log(NamedTuple):
    """A line for the operator."""

    text: str


class Record(NamedTuple):
    """Add scores to the agent's recording: one for each neighbor, or NaN."""

    scores: dict[str, float]


class RoundEnded(NamedTuple):
    number: int


Effect = Listen | Publish | Save | Sense | Log | Record | RoundEnded
