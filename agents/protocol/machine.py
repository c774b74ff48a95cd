"""The one machine of every agent. It runs the rounds, obeys orders, saves, and says how it is."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

from ...broker.errors import BadMessage
from ...broker.messages import Control, Membership, Scores
from ...common.errors import InputError
from ...common.troubles import Code, Trouble
from ...common.validation import validate
from ...consensus import Attack, Cost
from ...consensus.link_faults import LinkFaults
from ..config import AgentConfig
from ..timing import heartbeat_seconds
from .context import Context
from .diagnosis import Diagnosis
from .effects import Listen, Publish, Receiver, Record, RoundEnded, Sense
from .free_running import FreeRunning
from .inbox import Used
from .injected_faults import InjectedFaults
from .inputs import Inputs
from .lockstep import Lockstep
from .neighborhood import Neighborhood
from .operator_settings import OperatorSettings
from .participant import Participant
from .peer import BURST, Peer
from .reporter import Reporter
from .saved_state import DamagedState, evidence_basis, saved_neighbors, saved_settings
from .saver import Saver
from .sensor_scores import SensorScores
from .service_scores import ServiceScores
from .status import Phase, StatusReport

REMOVED = Trouble(Code.REMOVED, "this robot was removed from the fleet; `trustmesh fleet add` would bring it back")
_NO_BROKER = Trouble(Code.NO_BROKER, "the broker is out of reach")
_BAD_INPUT = Trouble(Code.BAD_INPUT, "it had to ignore its latest input; see its log")


class Machine:
    """`boot` is a random number for this start. With `asks_sensor`, the driver has to answer `Sense` effects."""

    def __init__(self, config: AgentConfig, *, boot: int, asks_sensor: bool = False) -> None:
        self._context = context = Context(config, asks_sensor=asks_sensor)
        self.effects = context.effects
        """The driver empties this list, and never replaces it."""
        self.participant = participant = Participant(context, boot)
        self.peers = participant.peers
        self._set_pace()
        self.reporter = Reporter(context, participant) if context.is_testbed else None
        self.neighborhood = Neighborhood(config.neighbors)

        self._diagnosis = Diagnosis(context, participant)
        self._status = StatusReport(context, participant, self._diagnosis)
        self._faults = InjectedFaults()
        self._settings = OperatorSettings(config)
        self._saver = Saver(context, participant, self.neighborhood, self._settings)
        self._phase: Phase = "ready"
        self._value_topic = context.topics.value(config.name)
        self._input_troubles: list[Trouble] = []
        self._disk_troubles: list[Trouble] = []
        self._broker_troubles: list[Trouble] = []
        self._beat_at = math.inf
        if not context.is_testbed:  # These are not among the `receivers`, since early 0.1.0 denies them.
            self.effects.append(Listen(context.topics.input(config.name), self.receive_input))
            self.effects.append(Listen(context.topics.membership(config.name), self.receive_membership, False))

    # What a driver reads.

    @property
    def config(self) -> AgentConfig:
        """With the operator's changes."""
        return self._context.config

    @property
    def timer(self) -> float:
        """When to call `handle_timer`. Any call may change it."""
        return min(self.pace.timer, self._beat_at, self._faults.timer, self.scores.timer)

    @property
    def finished(self) -> bool:
        return self._phase == "done" and self.pace.timer == math.inf

    @property
    def troubles(self) -> list[str]:
        return self._diagnosis.codes

    @property
    def trouble(self) -> str | None:
        """The same in words."""
        return self._diagnosis.text

    @property
    def will(self) -> Publish:
        return self._status.will

    def receivers(self) -> dict[str, Receiver]:
        """What to do with a payload on each topic. These are news, so retained ones are to be ignored."""
        topics, present = self._context.topics, [name for name, peer in self.peers.items() if peer.present]
        values = {topics.value(name): partial(self.receive_value, name) for name in present}
        return values | {topics.scores(self.config.name): self.receive_scores}

    def order_receivers(self) -> dict[str, Receiver]:
        """The same for orders, which hold until the next one and may be retained."""
        return {self._context.topics.control(self.config.name): self.receive_control}

    # What a driver calls.

    def restore(self, content: bytes) -> None:
        """Before `start`. After a `DamagedState` the machine is of no use; after an `InputError`, the state is not."""
        try:
            if not self._context.is_testbed and (names := saved_neighbors(content)):
                self._rewire(names)
                self._follow_settings(saved_settings(content))
            notice = self._saver.restore(content)
        except (InputError, DamagedState):
            raise
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
            raise DamagedState(f"{error!r:.100}") from None
        if notice:
            self.notify(notice)
        if not self._context.is_testbed:
            if not self._context.runs_free and self.participant.input != (value := self.config.value):
                self.notify(f"goes on from its saved state, and ignores value = {value}: {self._cannot_track()}")
            self._follow_neighborhood()
            self._follow_settings(self.neighborhood.order.settings or {})

    def notify(self, notice: str) -> None:
        """Log something about this start, and keep it in the status."""
        self._status.notices.append(notice)
        self._context.log(notice)

    def start(self, now: float) -> None:
        self._beat_at = now + heartbeat_seconds(self.config.deadline)
        self._begin(now)

    def stop(self, now: float) -> None:
        """The driver is about to leave, with or without `finished`."""
        self.pace.timer = self._beat_at = math.inf
        if self._context.runs_free and self.config.state_file and self._phase != "ready":
            self._saver.save()

    def set_connected(self, connected: bool, now: float, lost: Sequence[str] = ()) -> None:
        """One of several brokers is enough. It goes on without those that are `lost`."""
        self._context.connected, self._context.received_at = connected, now
        text = f"it goes on without the broker at {' and '.join(lost)}"
        self._broker_troubles = [Trouble(Code.BROKER_LOST, text)] if connected and lost else []
        if connected:
            self._publish_status(now)

    def saved(self, problem: str | None) -> None:
        """The outcome of a `Save`."""
        self._disk_troubles = [Trouble(Code.CANNOT_SAVE, f"cannot save its state: {problem}")] if problem else []

    def handle_timer(self, now: float) -> None:
        if now >= self.scores.timer:
            self.scores.handle_timer(now)
        if now >= self._faults.timer:
            for neighbor, payload in self._faults.arrivals(now):
                self._deliver(neighbor, payload, now)
        if now >= self.pace.timer and (used := self.pace.handle_timer(now)) is not None:
            self._close_round(used, now)
            self._open_round(now)
        if now >= self._beat_at:
            self._beat_at = now + heartbeat_seconds(self.config.deadline)
            self._publish_status(now)

    def receive_value(self, neighbor: str, payload: bytes, now: float) -> None:
        self._context.received_at = now
        if self._faults.harmless:
            self._deliver(neighbor, payload, now)
        else:
            self._faults.carry(neighbor, payload, now)

    def receive_scores(self, payload: bytes, now: float) -> None:
        self._context.received_at = now
        try:
            message = Scores.decode(payload)
        except BadMessage as error:
            self._context.warnings.add("ignored a scores message", error)
            return
        scores = message.scores
        if strangers := scores.keys() - self.peers.keys():
            self._context.warnings.add("ignored a score", f"{min(strangers)!r:.80} is not a neighbor")
            scores = {name: score for name, score in scores.items() if name in self.peers}
        self.scores.add(message, scores, now)
        self.pace.reconsider(now)

    def receive_answer(self, question: Sense, answer: float | Exception | None, now: float) -> None:
        """The answer to a `Sense`: a score, no reading, or how the call failed."""
        assert isinstance(self.scores, SensorScores)
        self.scores.answer(question, answer, now)
        self.pace.reconsider(now)

    def receive_input(self, payload: bytes, now: float) -> None:
        try:
            inputs = self._inputs()
        except InputError as error:
            self._context.warnings.add("ignored an input", error)
            self._input_troubles = [_BAD_INPUT]
        else:
            inputs.receive(payload)

    def receive_membership(self, payload: bytes, now: float) -> None:
        try:
            order = Membership.decode(payload)
            self._check_neighbors(order.neighbors)
        except ValueError as error:
            self._context.warnings.add("ignored a membership order", error)
        else:
            # A broker that was down, or an old list of members, may bring an order that has been replaced.
            may_be_old = self.config.broker.is_signed or self.config.broker.has_several
            if not (may_be_old and order.revision < self.neighborhood.order.revision):
                self.neighborhood.obey(order)
            if self.neighborhood.changed:
                self.pace.hurry(now)

    def receive_control(self, payload: bytes, now: float) -> None:
        context = self._context
        context.received_at = now
        if not (context.is_testbed or self.config.allow_injection):
            context.warnings.add("refused a control message", "allow_injection is not set")
            return
        try:
            control = Control.decode(payload)
            faults = LinkFaults.model_validate(control.faults)
            if control.injection:
                Attack.model_validate(control.injection.attack).check_target(
                    self.config.range, context.layout.dimensions
                )
        except ValueError as error:
            context.warnings.add("ignored a control message", error)
            return
        context.control = control
        self._faults.obey(control, faults)
        self.pace.reconsider(now)
        if self.reporter and control.resend_from is not None:
            self.reporter.report(now, since=control.resend_from)
        if self._phase == "ready" and self._beat_at < math.inf:
            self._begin(now)

    # What the robot's own program calls. Each raises an `InputError` that says why not.

    def start_with(self, value: Any, configured: Any) -> None:
        """Take the input that the program gives at the start. The config file has `configured`, if anything."""
        if inputs := self.participant.inputs:
            inputs.give(value)
            self._saver.configured_input = configured

    def set_input(self, value: Any, weight: float | None = None) -> None:
        """It counts from the end of this round."""
        self._inputs().give(value, weight)

    def set_cost(self, cost: Cost) -> None:
        self._refuse_in_a_testbed("cost")
        if not self.participant.update.takes_costs:
            update = self.config.protocol.update
            raise InputError(f"update = {update!r} minimizes no cost. Use update = 'admm' for that.")
        if self.config.quantities or self.config.weight != 1:
            raise InputError("a cost takes the place of readings, and so goes with neither [quantities] nor a weight.")
        self.participant.set_cost(cost)
        self._input_troubles = []
        if inputs := self.participant.inputs:
            inputs.forgive()

    def set_neighbors(self, names: list[str]) -> None:
        """They count from the next round."""
        self._refuse_in_a_testbed("neighbors")
        self._check_neighbors(names)
        self.neighborhood.choose(names)

    # A round.

    def _begin(self, now: float) -> None:
        """A testbed agent waits for its first order, unless this is a restart and the run is already under way."""
        if not self._context.is_testbed or self.participant.round or self._context.control.revision:
            self._phase = "running"
            self._publish_status(now)
            self._open_round(now)

    def _open_round(self, now: float) -> None:
        if self.participant.round >= (self.config.rounds or math.inf) or self._context.control.phase == "stop":
            self._phase = "done"
            self._publish_status(now)
            self.pace.finish(now)
            return
        self.participant.open_round()
        self._send()
        self.pace.open_round(now)
        if self.reporter and now >= self.reporter.due_at:
            self.reporter.report(now)

    def _send(self) -> None:
        for peer in self.peers.values():  # Each message of ours lets the neighbors send a burst of their own.
            peer.burst_left = BURST
        self.effects.append(Publish(self._value_topic, self.participant.message))

    def _resend(self, now: float) -> None:
        self._send()
        if self.reporter:
            self.reporter.report(now)

    def _publish_status(self, now: float) -> None:
        revision = self.neighborhood.order.revision
        self._status.publish(now, self._phase, isolated=self.pace.is_isolated(), membership=revision)

    def _deliver(self, neighbor: str, payload: bytes, now: float) -> None:
        if (peer := self.peers.get(neighbor)) and peer.present:
            message = peer.decode(payload, self.participant.round)
            ticket = self.scores.ticket(peer, message, payload, now)
            self.pace.hear(peer, None if message is None else peer.read(message, ticket), now)

    def _close_round(self, used: Used, now: float) -> None:
        context, participant, scores = self._context, self.participant, self.scores.take(used, now)
        if inputs := participant.inputs:
            participant.take_readings(now)
        participant.close_round(used, scores)
        if self.config.record_scores:
            self.effects += [Record(dict(zip(self.peers, row, strict=True))) for row in scores]
        changed = participant.review_peers()
        if not participant.malicious:
            self._diagnosis.log_links(now)
        if self.neighborhood.changed:
            self._follow_neighborhood()
            self._follow_settings(self.neighborhood.order.settings or {})
        if self.config.state_file:
            self._saver.after_round(now)
        troubles = participant.troubles + self.scores.troubles(now) + (inputs.troubles if inputs else [])
        troubles += self._input_troubles + self._settings.troubles + self._disk_troubles + self._broker_troubles
        if self.neighborhood.order.removed:
            troubles.append(REMOVED)
        if context.runs_free and not context.connected:
            troubles.append(_NO_BROKER)
        troubled = self._diagnosis.review_troubles(troubles, now, isolated=self.pace.is_isolated())
        if troubled or (changed and not self.reporter) or (inputs and inputs.came_or_went):
            self._publish_status(now)
        self.effects.append(RoundEnded(participant.round - 1))
        if self.reporter:
            self.reporter.record(scores[0], now)

    # Settings that the operator changes.

    def _follow_settings(self, settings: Mapping[str, Any]) -> None:
        """Only between rounds. Convictions and flows stay."""
        before = self.config
        if not (config := self._settings.take(settings)):
            return
        same_rule = config.protocol.detector == before.protocol.detector
        self._context.take_config(config)
        self.participant.follow_settings(keep_evidence=same_rule and evidence_basis(config) == evidence_basis(before))
        self._saver.follow_peers()
        self._set_pace()
        if self._phase == "running":
            self._context.log(f"took the operator's settings: {', '.join(settings) or 'none'}")

    def _set_pace(self) -> None:
        context, participant = self._context, self.participant
        self.scores = scores = (ServiceScores if context.is_testbed else SensorScores)(context, participant)
        if context.runs_free and isinstance(scores, SensorScores):
            self.pace = FreeRunning(context, participant, scores)
        else:
            self.pace = Lockstep(context, participant, scores, self._resend)

    # Neighbors that come and go.

    def _check_neighbors(self, names: list[str]) -> None:
        if names and names != self.neighborhood.wanted:
            validate(AgentConfig, dict(self.config) | {"neighbors": names}, "the new neighbors")

    def _follow_neighborhood(self) -> None:
        """Only between rounds."""
        pardoned, dismissed = self.neighborhood.take_changes()
        pardoned &= self.peers.keys()
        self._rewire(self.neighborhood.peers_to_keep(self.peers), pardoned)
        absent = self.peers.keys() - self.neighborhood.wanted
        for name, peer in self.peers.items():
            if peer.present == (name in absent):
                peer.present = not peer.present
                self._listen_to(peer)
        self.participant.part_with(absent, dismissed)
        for name in sorted(pardoned):
            self._context.log(f"the operator has pardoned {name!r}, which is judged anew")

    def _rewire(self, names: list[str], pardoned: Collection[str] = ()) -> None:
        if names == list(self.peers) and not pardoned:
            return
        forgotten = self.peers.keys() - names
        for peer in self.participant.rewire(names, pardoned):
            self._listen_to(peer)
        self._saver.follow_peers()
        for name in forgotten:
            self._diagnosis.lines.forget(name)
            self.effects.append(Listen(self._context.topics.value(name), None))

    def _listen_to(self, peer: Peer) -> None:
        receiver = partial(self.receive_value, peer.name) if peer.present else None
        self.effects.append(Listen(self._context.topics.value(peer.name), receiver))

    # Why a program may be refused.

    def _inputs(self) -> Inputs:
        self._refuse_in_a_testbed("input")
        if not (inputs := self.participant.inputs):
            raise InputError(self._cannot_track())
        if not self.participant.update.uses_inputs():
            raise InputError("this agent has a cost in place of an input. Give it new measurements with set_cost.")
        return inputs

    def _refuse_in_a_testbed(self, what: str) -> None:
        if self._context.is_testbed:
            raise InputError(f"a testbed agent has its {what} from the scenario.")

    def _cannot_track(self) -> str:
        return f"update = {self.config.protocol.update!r} cannot follow a changing input. Use update = 'flow' for that."
