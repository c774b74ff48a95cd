"""Where the parts of a testbed run. A part is `BROKER`, or the user name of an agent or the trust service."""

from typing import Literal, NamedTuple

from ...broker import Endpoint

BROKER = "broker"

Signal = Literal["kill", "start", "pause", "resume"]


class RunFailed(RuntimeError):
    """The run cannot go on. The message says why."""


class Loss(NamedTuple):
    """Agents that are gone for good, with the machine that ran them."""

    agents: list[str]
    why: str


class Runtime:
    """Parts that someone else starts, on any machine. Subclasses start their own, and can signal them."""

    label = "a deployed broker"
    patience: float | None = None
    """Seconds to wait for the broker, and six times that for each further part. None waits for ever."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        """The orchestrator's own login, which is final once `open` returns."""

    async def open(self) -> None:
        """Start the broker."""

    async def launch(self) -> None:
        """Start the trust service and the agents, now that the broker answers."""

    async def close(self) -> None:
        """Leave nothing behind, however far `open` and `launch` got."""

    def controls(self, part: str) -> bool:
        return False

    async def signal(self, part: str, signal: Signal) -> None:
        """Act on a part that this runtime `controls`. A signal that changes nothing is no error."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise `RunFailed` if a part has ended without being told to."""

    def take_losses(self) -> list[Loss]:
        """Those since the last call."""
        return []
