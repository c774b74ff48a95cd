"""The round loop: send, wait for the neighbors, update, save. Field and testbed agents build on it."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Literal

from ..broker.client import Client
from ..broker.errors import BadMessage
from ..broker.messages import Control, RoundRecord, Scores, Status, Value
from ..broker.topics import Topics, agent_user
from ..common.log import RateLimitedLog, part_log
from ..consensus import Attack
from .config import AgentConfig
from .core import Core
from .faults import FaultyLinks, LinkFaults
from .pacing import Pacer
from .state import StateFile

_TICKS_PER_DEADLINE = 40
_WARY_ROUNDS = 50  # After a lost message, an agent is quick to repeat its own for this long.
_LONGEST_DOZE_SECONDS = 4  # Well within the keep-alive, whose answers are held back too.


def heartbeat_seconds(deadline: float) -> float:
    """The time between an agent's statuses. A large network has a long deadline, and so sends fewer."""
    return max(1, deadline / 4)


class Node(ABC):
    """One agent on one connection. Messages are handled as they arrive; `run` only opens and closes rounds."""

    def __init__(self, config: AgentConfig) -> None:
        field = config.mode == "field"
        self.config = config
        self.log = part_log(agent_user(config.name))
        self._warnings = RateLimitedLog(self.log)
        self.core = Core(config, self._warnings)
        self.listeners: list[Callable[[RoundRecord], None]] = []
        self.note: str | None = None
        self._state_file = StateFile(Path(config.state_file), config) if config.state_file else None
        if self._state_file:
            self._state_file.load_into(self.core)
        self._numbers = {name: number for number, name in enumerate(config.neighbors)}
        self._pacer = Pacer(len(self._numbers), max(config.deadline, 2 * config.period), in_touch=not field)
        self._skipped: set[int] = set()
        self._late: set[int] = set()
        self._wary_until = 0
        self._phase: Literal["ready", "running", "done"] = "ready"
        self._control = Control(revision=0)
        self._faulty_links: FaultyLinks | None = None
        self._wakeup: asyncio.Future[bool] | None = None
        self._topics = topics = Topics(config.broker.mesh)
        self._value_topic = topics.value(config.name)
        self._smallest_value = len(topics.value("a")) + 4 + len('{"round":0,"value":[0]}')
        handlers = {topics.value(name): partial(self._on_value, number) for name, number in self._numbers.items()}
        self.client = Client(
            config.broker,
            agent_user(config.name),
            {**handlers, topics.scores(config.name): self._on_scores, topics.control(config.name): self._on_control},
            will=(topics.status(config.name), Status(state="offline")),
            retain_will=field,
            on_connect=self._publish_status,
        )

    async def connect(self) -> None:
        self._loop = asyncio.get_running_loop()
        await self.client.connect()

    async def run(self) -> None:
        """Play rounds on a connected client until the last one, an order to stop, or cancellation."""
        heartbeat = asyncio.create_task(self._beat())
        try:
            await self._before_rounds()
            self._enter("running")
            while self.core.round < (self.config.rounds or math.inf) and self._control.phase != "stop":
                await self._play_round()
            self._enter("done")
            await self._after_rounds()
        finally:
            heartbeat.cancel()
            await self.client.close()

    async def _play_round(self) -> None:
        core, opened = self.core, self._loop.time()
        core.open_round()
        banned = {at for at, peer in enumerate(core.peers) if peer.banned}
        self._skipped = self._pacer.not_awaited(core.trusted, opened) | banned
        self._late = {at for at, peer in enumerate(core.peers) if not peer.has_passed(core.round)} - self._skipped
        self._send(again=False)
        if self.config.period or self._has_everything():  # Even a round that waits for nothing lets others run.
            await asyncio.sleep(self._pause())
        await self._collect()
        messages = await self._gather()
        if any(message is None and at not in self._skipped for at, message in enumerate(messages)):
            self._wary_until = core.round + _WARY_ROUNDS
        record = core.close_round(messages)
        if self._state_file:
            self._state_file.save(core)
        self._explain()
        for listener in self.listeners:
            listener(record)

    async def _collect(self) -> None:
        """Wait for the round's messages, repeating our own in case it was lost and to show that we are alive."""
        pacer, ticks = self._pacer, 0
        pacer.start_waiting(self._loop.time())
        if self.core.round >= self._wary_until and not self._has_everything():
            # On a sound network, lateness means load, and repeating messages would only add to it.
            with self.client.dozing(self._awaited_bytes):
                await self._sleep(min(pacer.deadline / 8, _LONGEST_DOZE_SECONDS))
        while self._control.phase == "pause" or not (self._has_everything() or self._control.phase == "stop"):
            if await self._sleep(pacer.deadline / _TICKS_PER_DEADLINE):
                continue
            now, ticks = self._loop.time(), ticks + 1
            if self._control.phase == "pause" or not self.client.connected:
                pacer.start_waiting(now)  # Time away from the network is nobody's lateness.
                continue
            if ticks in (1, 2, 4) or ticks % 8 == 0:  # Backing off, in case the cause is load.
                self._send(again=True)
            cut_off = now - self.client.received_at > pacer.deadline / 4
            abandoned = pacer.give_up(self._to_blame(), self.core.trusted, now, cut_off=cut_off)
            for neighbor in abandoned:
                name = self.config.neighbors[neighbor]
                self._warnings.add(f"stopped waiting for {name!r}", "if it is only slow, raise the deadline")
            self._late -= abandoned
            self._skipped |= abandoned
            if not self._to_blame() and pacer.overdue(now):
                return

    def _send(self, *, again: bool) -> None:
        self.client.publish(self._value_topic, self.core.outgoing())

    def _has_everything(self) -> bool:
        return not self._late

    def _awaited_bytes(self) -> int:
        """The least that must still arrive before this round can close."""
        return len(self._late) * self._smallest_value

    def _to_blame(self) -> set[int]:
        """The neighbors that keep this round open."""
        return self._late

    async def _before_rounds(self) -> None:  # noqa: B027
        pass

    async def _after_rounds(self) -> None:  # noqa: B027
        pass

    @abstractmethod
    def _pause(self) -> float:
        """Seconds to rest after sending, to keep the period."""

    @abstractmethod
    async def _gather(self) -> list[Value | None]:
        """The messages that count in this round, with `core.scores` in their final state."""

    @abstractmethod
    def _take_scores(self, round: int | None, scores: dict[int, float | None]) -> None: ...

    async def _sleep(self, seconds: float) -> bool:
        """Returns True if `_wake` cut the sleep short."""
        self._wakeup = self._loop.create_future()
        timer = self._loop.call_later(seconds, self._wake, False)
        try:
            return await self._wakeup
        finally:
            timer.cancel()

    def _wake(self, early: bool = True) -> None:
        if self._wakeup and not self._wakeup.done():
            self._wakeup.set_result(early)

    def _on_value(self, neighbor: int, payload: bytes) -> None:
        if self._faulty_links:
            self._faulty_links.carry(neighbor, payload)
        else:
            self._deliver(neighbor, payload)

    def _deliver(self, neighbor: int, payload: bytes) -> None:
        core = self.core
        if core.receive(neighbor, payload):
            self._pacer.heard(neighbor, self._loop.time())
        if core.peers[neighbor].banned:
            self._skipped.add(neighbor)
        elif not core.peers[neighbor].has_passed(core.round):
            return
        self._late.discard(neighbor)
        if not self._late and self._has_everything():
            self._wake()

    def _on_scores(self, payload: bytes) -> None:
        try:
            message = Scores.decode(payload)
        except BadMessage as error:
            return self._warnings.add("ignored a scores message", error)
        numbers = self._numbers
        scores = {numbers[name]: score for name, score in message.scores.items() if name in numbers}
        if len(scores) < len(message.scores):
            self._warnings.add("ignored a score", f"{min(message.scores.keys() - numbers)!r:.80} is not a neighbor")
        return self._take_scores(message.round, scores)

    def _on_control(self, payload: bytes) -> None:
        if self.config.mode == "field" and not self.config.allow_injection:
            return self._warnings.add("refused a control message", "allow_injection is not set")
        try:
            control = Control.decode(payload)
            faults = LinkFaults.model_validate(control.faults)
            if control.injection:
                attack = Attack.model_validate(control.injection.attack)
                attack.check_target(self.config.range, len(self.config.value))
        except ValueError as error:
            return self._warnings.add("ignored a control message", error)
        return self._obey(control, faults)

    def _obey(self, control: Control, faults: LinkFaults) -> None:
        before, self._control = self._control, control
        if (control.faults, control.blocked) != (before.faults, before.blocked):
            blocked = {self._numbers[name] for name in control.blocked if name in self._numbers}
            harmless = not blocked and faults == LinkFaults(score_loss=faults.score_loss)
            self._faulty_links = None if harmless else FaultyLinks(faults, control.fault_key, blocked, self._deliver)
        self.core.injection = control.injection
        self._wake()

    def _explain(self) -> None:
        note = None
        if self._isolated:
            note = "on its own: no neighbor answers"
        elif not self.core.malicious and self.core.observers.holding[0]:
            note = "holding its value: no scores are arriving, so no neighbor can be judged"
        if note != self.note:
            self.note = note
            self.log.warning(note or "hears neighbors and scores")
            self._publish_status()

    @property
    def _isolated(self) -> bool:
        return len(self._skipped) == len(self._numbers)

    def _enter(self, phase: Literal["running", "done"]) -> None:
        self._phase = phase
        self._publish_status()

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(heartbeat_seconds(self.config.deadline))
            self._publish_status()

    def _publish_status(self) -> None:
        peers = list(zip(self.config.neighbors, self.core.peers, self._pacer.timeouts, strict=True))
        status = Status(
            state=self._phase,
            round=self.core.round,
            revision=self._control.revision,
            note=self.note,
            isolated=self._isolated,
            timeouts={name: timeouts for name, _, timeouts in peers if timeouts},
            violations={name: dict(peer.violations) for name, peer, _ in peers if peer.violations},
        )
        self.client.publish(self._topics.status(self.config.name), status, retain=self.config.mode == "field")
