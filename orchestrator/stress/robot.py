"""Drives one real agent's machine on the virtual clock, as `agents.driver` does on asyncio."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic_core import to_json

from ...agents.config import AgentConfig
from ...agents.protocol import Machine
from ...agents.protocol.effects import Listen, Log, Publish, Save, Sense
from ...broker.messages import Control, Input, Membership, Status, Value
from ...consensus import Cost
from ...consensus.arrays import Floats
from ...consensus.quantities import Layout
from .clock import Clock
from .net import Net, Packet
from .sensor import Hookup, VirtualSensor

_KEPT_SAVES = 100
_KEPT_PACKETS = 300


class AgentCrashed(RuntimeError):
    """The agent's own code, or a user's rule, raised an error."""


class Robot:
    """Until it starts, `config` and `sensor` may be changed. `log` takes the lines that the agent logs."""

    def __init__(
        self, config: AgentConfig, sensor: VirtualSensor | None, clock: Clock, net: Net, log: Callable[[str], None]
    ) -> None:
        self.name = config.name
        self.config = config
        self.sensor = sensor
        self.machine: Machine | None = None
        """None while it is off."""
        self.saves = deque[bytes](maxlen=_KEPT_SAVES)
        """The last is the one on its disk."""
        self.status: Status | None = None
        self._clock = clock
        self._net = net
        self._log = log
        self._boots = 0
        self.control: Control | None = None
        self._membership: Membership | None = None
        self._given: dict[str, Input] = {}
        self._cost: Cost | None = None
        self._timer_at = math.inf
        self._packets: dict[str, deque[Packet]] = {}

    def reconfigure(self, protocol: dict[str, Any] | None = None, **keys: Any) -> None:
        keys["protocol"] = self.config.protocol.model_copy(update=protocol)
        self.config = self.config.model_copy(update=keys)

    def rig_sensor(self, hookup: Hookup, lag: float) -> None:
        if self.sensor:
            self.sensor.hookup, self.sensor.lag, self.sensor.rigged = hookup, lag, True

    def start(self) -> None:
        """Start or restart, from whatever is on its disk."""
        self._boots += 1
        self._net.carrier.restart(self.name)
        asks_sensor = self.sensor is not None and self.sensor.hookup is Hookup.CALLBACK
        machine = Machine(self.config, boot=self._boots, asks_sensor=asks_sensor)
        self.machine = machine
        self._timer_at = math.inf
        self._listen(machine)
        if self.saves:
            self.tell(machine, lambda now: machine.restore(self.saves[-1]))
        self.set_connected(self.name not in self._net.offline)
        for message in self._given.values():
            self.tell(machine, machine.receive_input, message.encode())
        if self._cost and not machine.participant.update.uses_inputs():
            self.set_cost(self._cost)
        if self.control:
            self.order(self.control)
        self.tell(machine, machine.start)

    def kill(self) -> None:
        self.machine = None

    def set_connected(self, connected: bool) -> None:
        (self._net.offline.discard if connected else self._net.offline.add)(self.name)
        if self.machine:
            self.tell(self.machine, self.machine.set_connected, connected)
            self._deliver_membership()

    @property
    def input(self) -> list[float]:
        """The coordinates of its latest readings."""
        return self._layout.start({name: reading for name, (reading, _) in self._readings().items()})

    @property
    def weights(self) -> Floats:
        """What each of those should count for, once its program has stopped giving new ones."""
        lasts = self.config.input_max_age is None
        weights = [weight * (lasts and reading is not None) for reading, weight in self._readings().values()]
        return self._layout.spread(weights)

    def set_input(self, value: Any, weight: float | None = None) -> None:
        """As its own program would, which gives the latest readings again at each start."""
        table, self._cost = self._layout.by_name(value), None
        self._given |= {name: Input(value={name: reading}, weight=weight) for name, reading in table.items()}
        if self.machine:
            self.tell(self.machine, self.machine.receive_input, Input(value=value, weight=weight).encode())

    @property
    def cost(self) -> Cost | None:
        """What it should be minimizing by now."""
        if not self._cost and (objective := self.config.objective):
            rows = np.array([self.input] if objective.rows is None else objective.rows)
            self._cost = objective.checked_cost(rows, np.array(self.input), self.config.range)
        return self._cost

    def set_cost(self, cost: Cost) -> None:
        """Like `set_input`."""
        self._cost = cost
        if machine := self.machine:
            self.tell(machine, lambda now: machine.set_cost(cost))

    def reassign(
        self, *, add: str | None = None, drop: str | None = None, pardon: str | None = None, **settings: Any
    ) -> None:
        """Change the operator's order, which the broker retains."""
        order = self._membership or Membership(revision=0, neighbors=self.config.neighbors)
        neighbors = [name for name in order.neighbors if name not in (add, drop)] + ([add] if add else [])
        pardons = order.pardons | ({pardon: order.revision} if pardon else {})
        self._membership = Membership(
            revision=order.revision + 1,
            neighbors=neighbors,
            pardons=pardons,
            settings=(order.settings or {}) | settings or None,
        )
        self._deliver_membership()

    def order(self, control: Control) -> None:
        self.control = control
        if self.machine:
            self.tell(self.machine, self.machine.receive_control, control.encode())

    def receive(self, packet: Packet) -> None:
        if not (machine := self.machine) or packet.sender not in machine.peers:
            return
        packets = self._packets.get(packet.sender) or self._packets.setdefault(
            packet.sender, deque(maxlen=_KEPT_PACKETS)
        )
        if not packets or packets[-1].payload != packet.payload:  # A sensor skips repeats.
            packets.append(packet)
            self._score_unasked(machine, packet)
        self.tell(machine, machine.receive_value, packet.sender, packet.payload)

    def tell(self, machine: Machine, method: Callable[..., None], *arguments: Any) -> None:
        """Call a method of `machine` with the time, unless it has been killed since, and do what follows."""
        if machine is not self.machine:
            return
        try:
            method(*arguments, self._clock.now)
        except Exception as error:
            raise AgentCrashed(f"{self.name!r} crashed with {error!r}") from error
        if machine.effects:
            self._carry_out(machine)
        if (timer := machine.timer) < self._timer_at:
            self._timer_at = timer
            self._clock.at(timer, self._wake, machine, timer)

    @property
    def _layout(self) -> Layout:
        settings = self._membership and self._membership.settings
        return (self.config.with_settings(settings) if settings else self.config).layout

    def _readings(self) -> dict[str, tuple[Any, float]]:
        layout, config = self.config.layout, self.config
        readings = {name: (layout.by_name(config.value).get(name), config.weight) for name in layout.quantities}
        for name, message in self._given.items():
            weight = config.weight if message.weight is None else message.weight
            readings[name] = layout.by_name(message.value)[name], weight
        return readings

    def _listen(self, machine: Machine) -> None:
        for neighbor in machine.peers:
            self._net.listen(self.name, neighbor, self.receive)

    def _deliver_membership(self) -> None:
        if self.machine and self._membership and self.name not in self._net.offline:
            self.tell(self.machine, self.machine.receive_membership, self._membership.encode())

    def _wake(self, machine: Machine, timer: float) -> None:
        if timer == self._timer_at and machine is self.machine:
            self._timer_at = math.inf
            self.tell(machine, machine.handle_timer)

    def _carry_out(self, machine: Machine) -> None:
        for effect in machine.effects:
            match effect:
                case Sense():
                    self._answer(machine, effect)
                case Publish(message=Value() as message):
                    self._send(machine, message)
                case Publish(message=Status() as status):
                    self.status = status
                case Save():
                    self.saves.append(effect.content)
                case Listen():
                    self._listen(machine)
                case Log():
                    self._log(effect.text)
        machine.effects.clear()

    def _send(self, machine: Machine, message: Value) -> None:
        """An attacker with a value for each neighbor has a radio that can aim, so each sensor scores what it got."""
        move = machine.participant.move
        if not (move and message.tailored):
            self._net.send(Packet(self.name, message.encode(), message.round, bool(move and move.exposed[0])))
            return
        attacks = np.broadcast_to((move.per_link or move).exposed, len(message.tailored)).tolist()
        for receiver, attack in zip(message.tailored, attacks, strict=True):
            self._net.send(Packet(self.name, message.as_sent_to(receiver).encode(), message.round, attack), receiver)

    def _score_unasked(self, machine: Machine, packet: Packet) -> None:
        sensor, now = self.sensor, self._clock.now
        if sensor and sensor.hookup is not Hookup.CALLBACK and (score := sensor.read(packet, now)) is not None:
            number = packet.number if sensor.hookup is Hookup.PER_MESSAGE else None
            payload = to_json({"round": number, "scores": {packet.sender: score}})
            self._clock.at(now + sensor.lag, self.tell, machine, machine.receive_scores, payload)

    def _answer(self, machine: Machine, question: Sense) -> None:
        assert self.sensor
        now, lag, score = self._clock.now, self.sensor.lag, None
        for packet in reversed(self._packets[question.neighbor]) if lag < question.timeout else ():
            if hash(packet.payload) == question.ticket.content:
                score = self.sensor.read(packet, now)
                break
        self._clock.at(now + min(lag, question.timeout), self.tell, machine, machine.receive_answer, question, score)
