"""A robot's agent, as a program in another process reaches it."""

import asyncio
import os
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from itertools import repeat
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

from ..broker import Endpoint
from ..broker.dial import open_sensor
from ..broker.errors import BadMessage
from ..broker.messages import Input, Message, Scores, Value
from ..broker.topics import sensor_user
from ..common.errors import InputError
from ..common.files import file_in
from ..common.validation import validate
from ..consensus.quantities import Readings, plain
from .config import AgentConfig, ConfigFile, load_config
from .protocol.follower import BLANK
from .shapes import layout_from

_POLL_SECONDS = 0.05


class RemoteAgent:
    """Gives readings and scores to an agent that runs in another process, and hears its value, through the broker.

        async with RemoteAgent("sensor.toml") as agent:
            await agent.set_input(21.5)
            async for value in agent:
                steer(value)

    `config` is the robot's `sensor.toml`, its folder, or the login in it. Up to eight programs can use it at once. Pass
    `visiting=True` on another machine than the robot: the program then takes a login that the robot's own programs
    leave alone.
    """

    def __init__(self, config: Endpoint | str | os.PathLike[str], *, visiting: bool = False) -> None:
        self.name, login = _read_login(config)
        self.value: list[float] | None = None
        """The agent's latest value, or None until one has been heard."""
        self._message: Value | None = None
        self._topics = login.topics
        self._heard, self._is_started = asyncio.Event(), False
        self._client = open_sensor(login, self.name, {self._topics.value(self.name): self._hear}, visiting=visiting)

    @property
    def connected(self) -> bool:
        """Whether this program is connected to the broker. That says nothing of the agent."""
        return self._client.connected

    @property
    def values(self) -> dict[str, Any]:
        """The latest value by quantity, as in a `Round`. It is empty until one has been heard."""
        if not (message := self._message):
            return {}
        layout = layout_from(message.settings and message.settings.quantities, len(message.value))
        amounts = zip(layout.amounts(message.value).items() if layout else (), message.hops or repeat(0), strict=False)
        return {name: None if hops == BLANK else amount for (name, amount), hops in amounts}

    async def set_input(self, value: Readings | None, *, weight: float | None = None) -> None:
        """Give a reading, as `Agent.set_input` does, and return once the broker has it.

        This waits through an outage, but raises a `BrokerError` if the login is no longer accepted. An agent that is
        not connected misses the reading, and one that refuses it says so in its own log and status.
        """
        # Unchecked, because the agent may have to withdraw a good reading for a bad one.
        message = Input.model_construct(value=plain(value), weight=weight and float(weight))
        await self._deliver(self._topics.input(self.name), message)

    async def add_scores(self, scores: Mapping[str, float | None]) -> None:
        """Give scores by the neighbors' names. It waits for the broker as `set_input` does."""
        message = validate(Scores, {"scores": dict(scores)}, "add_scores")
        await self._deliver(self._topics.scores(self.name), message)

    async def start(self, patience: float | None = None) -> None:
        """Connect, waiting for the broker for `patience` seconds, or forever by default.

        Raises a `BrokerError` after that time, or if it is refused.
        """
        await self._client.connect(patience)
        self._is_started = True

    async def stop(self) -> None:
        """Disconnect. The agent goes on."""
        self._is_started = False
        await self._client.close()

    async def __aenter__(self) -> Self:
        """Calls `start` on entering and `stop` on leaving."""
        await self.start()
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.stop()

    async def __aiter__(self) -> AsyncIterator[list[float]]:
        """Gives each value as it arrives. A slow reader skips to the latest."""
        while await self._heard.wait() and self.value:
            self._heard.clear()
            yield self.value

    async def _deliver(self, topic: str, message: Message) -> None:
        while not await self._client.deliver(topic, message):
            if not self._is_started:
                raise RuntimeError("it is not started, or has been stopped")
            await asyncio.sleep(_POLL_SECONDS)

    def _hear(self, payload: bytes) -> None:
        with suppress(BadMessage):
            self._message = Value.decode(payload)
            self.value = self._message.value
            self._heard.set()


def _read_login(config: Endpoint | str | os.PathLike[str]) -> tuple[str, Endpoint]:
    """With the robot's name. A login of the user's own does not give that, but the `agent.toml` beside it does."""
    if isinstance(config, Endpoint):
        login, agent_file = config, None
    else:
        file = file_in(Path(config), "sensor.toml")
        login, agent_file = load_config(ConfigFile, file).broker, file.with_name("agent.toml")
    if (user := login.username or "").startswith(sensor_user("")):
        return unquote(user.removeprefix(sensor_user("")).partition("@")[0]), login
    if not agent_file:
        raise InputError(f"the login {user!r} names no robot. Give the path of a sensor.toml beside its agent.toml.")
    return load_config(AgentConfig, agent_file).name, login
