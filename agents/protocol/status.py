"""What an agent says about itself, at every change and as a heartbeat."""

from typing import Literal

from ...broker.messages import MAX_NOTE, Status
from ...common.version import VERSION
from ..shapes import shapes_of
from .context import Context
from .diagnosis import Diagnosis
from .effects import Publish
from .participant import Participant

Phase = Literal["ready", "running", "done"]


class StatusReport:
    def __init__(self, context: Context, participant: Participant, diagnosis: Diagnosis) -> None:
        self._context, self._participant, self._diagnosis = context, participant, diagnosis
        self.notices: list[str] = []
        """What it found when it started."""

    @property
    def will(self) -> Publish:
        return self._message(Status(state="offline", version=VERSION))

    def publish(self, now: float, phase: Phase, *, isolated: bool, membership: int) -> None:
        context, own, diagnosis = self._context, self._participant, self._diagnosis
        note, peers = diagnosis.text, own.peers.values()
        low, high = (None, None) if context.is_testbed or context.layout.is_named else context.config.range
        inputs = own.inputs if own.update.uses_inputs() else None
        # A monitor of release 0.1.0 gives every `input` the weight 1.
        has_plain_input = inputs.are_whole if inputs else own.update.uses_inputs()
        goal, weight, gradient, curvature = own.update.own_goal(len(own.trusted)) or (None,) * 4
        status = Status(
            state=phase,
            round=own.round,
            revision=context.control.revision,
            note=note and note[:MAX_NOTE],
            whole_note=note if note and len(note) > MAX_NOTE else None,
            isolated=isolated,
            timeouts={peer.name: peer.punctuality.timeouts for peer in peers if peer.punctuality.timeouts},
            violations={peer.name: dict(peer.violations) for peer in peers if peer.violations},
            value=own.value,
            input=own.applied_input[0].tolist() if has_plain_input else None,
            values=inputs and own.values,
            readings=inputs and inputs.statuses(now),
            quantities=shapes_of(context.layout),
            low=low,
            high=high,
            membership=membership or None,
            links=diagnosis.link_statuses(),
            notices=self.notices or None,
            troubles=diagnosis.codes,
            goal=goal,
            weight=weight,
            gradient=gradient,
            curvature=curvature,
            version=VERSION,
        )
        context.effects.append(self._message(status))

    def _message(self, status: Status) -> Publish:
        context = self._context
        return Publish(context.topics.status(context.config.name), status, retain=not context.is_testbed)
