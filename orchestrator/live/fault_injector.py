"""Carries out events, whether a scenario scheduled them or an operator asked."""

import asyncio
import json
from collections.abc import Awaitable, Callable

import numpy as np

from ...broker.topics import TRUST_SERVICE, agent_user
from ...common.errors import InputError
from ..scenario import Experiment
from ..scenario.attack_groups import complete_attack
from ..scenario.model import PRESENCE_ACTIONS, Event
from ..scenario.timeline import Passage, Timeline
from ..scenario.timeline_checks import check_passages
from .desired_state import DesiredState
from .provision import check_attack_size
from .runtime import BROKER, Loss, Runtime, Signal

_OUTAGE_SECONDS = 1.0
_UNDONE_BY = {"kill": "restart", "pause": "resume", "partition": "heal", "leave": "join"}
_OUTAGES: dict[str, tuple[str, Signal, Signal]] = {
    "restart-broker": (BROKER, "kill", "start"),
    "pause-broker": (BROKER, "pause", "resume"),
    "restart-trust": (TRUST_SERVICE, "kill", "start"),
}
_SIGNALS: dict[str, list[Signal]] = {
    "kill": ["kill"],
    "restart": ["kill", "start"],
    "pause": ["pause"],
    "resume": ["resume"],
}


class FaultInjector:
    """`log` takes an event's name, agent and detail. `returned` hears of agents that are to report again.

    `front` gives the round that the run has reached.
    """

    def __init__(
        self,
        experiment: Experiment,
        runtime: Runtime,
        desired: DesiredState,
        log: Callable[[str, str, str], None],
        returned: Callable[[list[int]], None],
        front: Callable[[], int],
    ) -> None:
        self._experiment = experiment
        self._runtime = runtime
        self._desired = desired
        self._log = log
        self._returned = returned
        self._front = front
        self._timeline = experiment.timeline
        self._honest = experiment.stays_honest.copy()
        self._killed: set[int] = set()
        self._lost: dict[int, str] = {}
        self.stopped = np.zeros(len(experiment.network.names), dtype=np.bool_)
        """The agents that are killed or paused."""
        self.pending: set[asyncio.Task[None]] = set()
        """Timers that will undo an event."""

    def check(self, event: Event) -> list[int]:
        """The agents that `event` hits. Raises an `InputError` if it cannot be done here."""
        agents = [self._experiment.network.number(name, event.action) for name in event.agents]
        if event.action == "compromise":
            attack = complete_attack(self._experiment.scenario, event.attack, "attack")
            for agent in agents:
                check_attack_size(self._experiment, agent, attack)
        if event.action in PRESENCE_ACTIONS:
            check_passages(self._experiment.scenario, self._timeline_with(event, agents), self._honest)
        if event.action in _OUTAGES and not self._runtime.controls(part := _OUTAGES[event.action][0]):
            raise InputError(f"{event.action}: this orchestrator did not start the {part}, so it cannot stop it.")
        return agents

    async def apply(self, event: Event) -> None:
        agents = [agent for agent in self.check(event) if agent not in self._lost]
        detail = f"for {event.seconds:g} s" if event.seconds else ""
        match event.action:
            case "compromise":
                attack = complete_attack(self._experiment.scenario, event.attack, "attack")
                detail = f"{attack.schedule}, sending {attack.send}"
                for agent in agents:
                    self._desired.compromise(agent, attack, since=0)
                self._honest[agents] = False
            case "join" | "leave":
                self._timeline = self._timeline_with(event, agents)
                self._desired.set_passages(self._timeline.injected)
            case "kill" | "restart" | "pause" | "resume":
                for agent in agents:
                    await self._signal_agent(agent, event.action)
            case "partition" | "heal":
                self._cut_off(set(event.agents))
            case "faults":
                assert event.faults
                self._desired.set_faults(event.faults)
                detail = json.dumps(event.faults.model_dump(exclude_defaults=True))
            case outage:
                part, down, up = _OUTAGES[outage]
                await self._runtime.signal(part, down)
                self._later(event.seconds or _OUTAGE_SECONDS, lambda: self._bring_back(part, up))
        for name in [self._experiment.network.names[agent] for agent in agents] if event.agents else [""]:
            self._log(event.action, name, detail)
        if event.seconds and (undo := _UNDONE_BY.get(event.action)):
            sequel = Event.model_validate({"action": undo, "agents": [] if undo == "heal" else event.agents})
            self._later(event.seconds, lambda: self.apply(sequel))

    def accept(self, loss: Loss) -> None:
        """Count its agents as killed for good. Those that only their worker's silence hides are told to stop."""
        for name in loss.agents:
            agent = self._experiment.network.numbers[name]
            self._lost[agent], self.stopped[agent] = loss.why, True
            self._desired.change(agent, phase="stop")
            self._log("kill", name, loss.why)

    def check_reach(self, event: Event) -> None:
        """An operator is told that an agent is lost. A planned event just goes on without it."""
        for agent, name in zip(self.check(event), event.agents, strict=True):
            if agent in self._lost:
                raise InputError(f"{event.action}: agent {name!r} is gone for good, since {self._lost[agent]}.")

    def has_honest_agents(self) -> bool:
        return bool(np.delete(self._honest, list(self._lost)).any())

    def _timeline_with(self, event: Event, agents: list[int]) -> Timeline:
        passages = (Passage(self._front(), agent, event.action == "join") for agent in agents)
        return self._timeline.with_injected([*self._timeline.injected, *passages])

    async def _signal_agent(self, agent: int, action: str) -> None:
        if action == "resume" and agent in self._killed:
            action = "restart"
        (self._killed.add if action == "kill" else self._killed.discard)(agent)
        self.stopped[agent] = stopping = action in ("kill", "pause")
        if not stopping:
            self._returned([agent])
        if self._runtime.controls(part := agent_user(self._experiment.network.names[agent])):
            for signal in _SIGNALS[action]:
                await self._runtime.signal(part, signal)
        else:  # To its neighbors, an agent that falls silent on request is as good as dead.
            self._desired.change(agent, phase="pause" if stopping else "run")

    def _cut_off(self, side: set[str]) -> None:
        network = self._experiment.network
        for agent, name in enumerate(network.names):
            across = [neighbor for neighbor in network.neighbors(agent) if (neighbor in side) != (name in side)]
            self._desired.change(agent, blocked=across)

    async def _bring_back(self, part: str, signal: Signal) -> None:
        await self._runtime.signal(part, signal)
        self._log(f"{part}-back", "", "")

    def _later(self, seconds: float, action: Callable[[], Awaitable[None]]) -> None:
        async def wait_and_act() -> None:
            await asyncio.sleep(seconds)
            await action()

        self.pending.add(task := asyncio.create_task(wait_and_act()))
        task.add_done_callback(self.pending.discard)
