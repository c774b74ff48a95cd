"""The agent as a robot's own asyncio program uses it."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ..broker.errors import LoginRefused
from ..broker.messages import Scores
from ..broker.topics import agent_user
from ..common.errors import InputError
from ..common.files import file_in
from ..common.log import part_log
from ..common.validation import validate
from ..consensus import Cost
from ..consensus.calibration import Calibration
from ..consensus.quantities import Readings, plain
from .config import AgentConfig, load_config
from .driver import Driver
from .protocol.machine import REMOVED
from .sensor import Sensor

_SCORED_BY_THE_TESTBED = 'a testbed agent is scored by the trust service. Set mode = "field" to use a sensor.'


@dataclass(frozen=True)
class Round:
    """What an agent knows at the end of a round."""

    number: int
    """The round that has just ended, counted from 0."""
    value: list[float]
    """The agent's value after this round, one number for each dimension."""
    trusted: frozenset[str]
    """The names of the neighbors that it trusted in this round."""
    trouble: str | None
    """Why it may not be reaching the right value, in sentences whose wording may change. None when all is well."""
    troubles: tuple[str, ...] = ()
    """The same as [codes](reference/troubles.md) for a program to read, such as `no_scores`."""
    values: dict[str, Any] = field(default_factory=dict)
    """The value by [quantity](reference/agent.md#quantities), each in its own unit. A fleet without `[quantities]` has
    the one entry `value`. An entry is None until a reading of it has reached this agent, and while angles cancel."""


class Agent:
    """One member of a fleet, which plays its rounds in the background of an asyncio program.

        async with Agent("agent.toml", value=21.5, sensor=score) as agent:
            async for round in agent:
                steer(round.value)

    `config` is the path of an `agent.toml` or of its folder, or an `AgentConfig`. A bad one raises an `InputError`.

    `value` is the agent's first reading, in place of the config's. An agent that resumes a saved state takes it only
    under `flow` and `admm`.

    `sensor` is called to [score](reference/agent.md#scores) the values that arrive. Without one, give scores with
    `add_scores` or over MQTT.

    `cost` is for [optimization](reference/optimization.md#on-a-robot). Under `admm`, the fleet minimizes the sum of its
    agents' costs, and `value` is then only a first guess.

    Call the methods from the agent's event loop. Log messages go to the `trustmesh` logger.
    """

    def __init__(
        self,
        config: AgentConfig | str | os.PathLike[str],
        *,
        value: Readings | None = None,
        sensor: Sensor | None = None,
        cost: Cost | None = None,
    ) -> None:
        first = None if value is None else plain(value)
        config, configured = _read_config(config, first)
        if config.mode == "testbed" and sensor:
            raise InputError(_SCORED_BY_THE_TESTBED)
        self._changed = asyncio.Event()
        self._driver = Driver(config, sensor, self._changed.set)
        self._machine = self._driver.machine
        if first is not None:
            self._machine.start_with(first, configured)
        if cost is not None:
            self.set_cost(cost)
        self._task: asyncio.Task[None] | None = None

    @property
    def name(self) -> str:
        """The name in its config."""
        return self._machine.config.name

    @property
    def calibration(self) -> Calibration | None:
        """The calibration that is in force, if any. A `RangeScorer` reads it."""
        calibration = self._machine.config.protocol.calibration
        return calibration if isinstance(calibration, Calibration) else None

    @property
    def value(self) -> list[float]:
        """The current value, one number for each dimension."""
        return self._machine.participant.value

    @property
    def values(self) -> dict[str, Any]:
        """The current value by quantity, as in a `Round`."""
        return self._machine.participant.values

    @property
    def trusted(self) -> frozenset[str]:
        """The neighbors trusted in the last finished round."""
        return frozenset(self._machine.participant.trusted)

    @property
    def connected(self) -> bool:
        """Whether it is connected to a broker."""
        return self._driver.transport.connected

    @property
    def links(self) -> dict[str, str]:
        """The [state](reference/agent.md#link-states) of each present neighbor's link, such as `active`."""
        return {name: peer.state.value for name, peer in self._machine.peers.items() if peer.present}

    @property
    def trouble(self) -> str | None:
        """What is wrong, as in a `Round`. None only while it runs and all is well.

        It also tells when the agent waits for the broker, is refused, was removed or has stopped.
        """
        if self._task and self._task.done():
            return "it has stopped"
        if self._machine.neighborhood.order.removed:
            return REMOVED.text
        if not self.connected:
            return f"no connection to the broker: {self._driver.transport.problem}"
        return self._machine.trouble

    def add_scores(self, scores: Mapping[str, float | None]) -> None:
        """Give scores by the neighbors' names as they are measured, in place of a `sensor` callback.

        A score outside [0, 1] raises an `InputError`. A name that is no neighbor is logged and ignored, since the
        operator may remove a neighbor at any time. An agent that is not running drops the scores.
        """
        if self._machine.config.mode == "testbed":
            raise InputError(_SCORED_BY_THE_TESTBED)
        message = validate(Scores, {"scores": dict(scores)}, "add_scores")
        if self._task and not self._task.done():
            self._driver.tell(self._machine.receive_scores, message.encode())
            for score in scores.values():
                self._driver.tell(self._machine.scores.heed, score)

    def set_input(self, value: Readings | None, *, weight: float | None = None) -> None:
        """Give a new [reading](reference/agent.md#readings), which the fleet's mean then follows.

        It needs `flow`, or `admm` without a cost. None withdraws the reading. A dict changes only the quantities that
        it names. `weight`, from 0 to 1, holds for these readings in place of the config's. A reading that is out of
        range or no number raises an `InputError`, and the agent reports `bad_input` until the next good one.
        """
        self._machine.set_input(value, weight)

    def set_cost(self, cost: Cost) -> None:
        """Replace its cost, as new measurements arrive. It needs the `admm` update, and is not saved with the state."""
        self._machine.set_cost(cost)

    def set_neighbors(self, names: Iterable[str]) -> None:
        """Listen to exactly these agents from the next round on, as far as the broker allows."""
        if isinstance(names, str):
            raise InputError(f"neighbors = {names!r}: it should be a list of names.")
        self._machine.set_neighbors(list(names))

    async def start(self) -> None:
        """Connect and begin the rounds. An agent can be started only once.

        This waits for a broker that is not up yet, and raises a `BrokerError` if the login or a certificate is refused.
        """
        if self._task:
            raise RuntimeError("an agent starts once; make a new one to start again")
        try:
            await self._driver.connect()
        except LoginRefused as error:
            refusal = LoginRefused(f"{REMOVED.text}.") if self._machine.neighborhood.order.removed else error
            part_log(agent_user(self.name)).warning("%s", refusal)
            raise refusal from None
        self._task = asyncio.create_task(self._driver.run())
        self._task.add_done_callback(lambda task: self._changed.set())
        await asyncio.sleep(0)  # A task that is canceled before its first step would skip its clean-up.

    async def stop(self) -> None:
        """Leave the fleet. Raises whatever ended the rounds early, such as an error in the sensor."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
            if not self._task.cancelled():
                self._task.result()

    async def __aenter__(self) -> Self:
        """Calls `start` on entering and `stop` on leaving."""
        await self.start()
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.stop()

    async def __aiter__(self) -> AsyncIterator[Round]:
        """Gives each `Round` as it ends. A slow reader skips to the latest, and never holds the agent up."""
        if self._task is None:
            raise RuntimeError("start the agent first, as in `async with Agent(...) as agent`")
        machine, participant = self._machine, self._machine.participant
        seen = participant.round
        while participant.round != seen or not self._task.done():
            if participant.round == seen:
                self._changed.clear()
                await self._changed.wait()
            else:
                seen = participant.round
                yield Round(seen - 1, self.value, self.trusted, machine.trouble, tuple(machine.troubles), self.values)
        await self.stop()


def _read_config(source: AgentConfig | str | os.PathLike[str], value: Any) -> tuple[AgentConfig, Any]:
    """The config with the program's `value`, if it gives one, and the value that the config has itself."""

    def read(**changes: Any) -> AgentConfig:
        if isinstance(source, AgentConfig):
            return validate(AgentConfig, dict(source) | changes, "the agent's config")
        return load_config(AgentConfig, file_in(Path(source), "agent.toml"), changes)

    if value is None:
        return read(), None
    own = None
    with suppress(InputError):  # A config may leave the value to the program.
        own = read()
    try:
        return read(value=value), own and own.value
    except InputError:
        if own and own.runs_free and own.state_file and Path(own.state_file).exists():
            return own, own.value  # Its state may hold a wider range from the operator, which the value has to fit.
        raise
