"""The state that each agent should be in. It is sent whole, and again until the agent confirms it."""

from collections.abc import Iterable
from typing import Any

from ...broker.client import Client
from ...broker.messages import Control, Injection
from ...broker.topics import Topics
from ...consensus import Attack
from ...consensus.draws import derive_key
from ...consensus.link_faults import LinkFaults
from ..scenario import Experiment
from ..scenario.timeline import Passage


class DesiredState:
    """Nothing goes out before `start`, because an agent's first order is its signal to begin."""

    def __init__(self, experiment: Experiment, client: Client, topics: Topics, report_interval: float) -> None:
        self._experiment = experiment
        self._client = client
        scenario, names = experiment.scenario, experiment.network.names
        self._topics = [*map(topics.control, names), topics.trust_control]
        self.trust_service = len(names)
        """The trust service takes orders under this number."""
        self.started = False
        self._controls = [
            Control(fault_key=derive_key(scenario.seed, "faults", part), report_interval=report_interval)
            for part in range(len(self._topics))
        ]
        self.set_faults(scenario.faults)
        if experiment.timeline.changes_links:
            self.change_all(roaming=True)
        for group in experiment.attack_groups:
            for member in group.members.tolist():
                self.compromise(member, group.attack, group.since)

    def start(self) -> None:
        self.started = True
        for part in reversed(range(len(self._controls))):
            self.send(part)

    def change(self, part: int, **changes: Any) -> None:
        control = self._controls[part]
        self._controls[part] = control.model_copy(update={**changes, "revision": control.revision + 1})
        self.send(part)

    def change_all(self, **changes: Any) -> None:
        for part in range(len(self._controls)):
            self.change(part, **changes)

    def compromise(self, agent: int, attack: Attack, since: int) -> None:
        key = int(self._experiment.streams("attack", range(1), [agent]).keys[0])
        self.change(agent, injection=Injection(attack=attack.model_dump(exclude_none=True), since=since, key=key))

    def set_faults(self, faults: LinkFaults) -> None:
        self.change_all(faults={key: getattr(faults, key) for key in LinkFaults.model_fields if getattr(faults, key)})

    def set_passages(self, passages: Iterable[Passage]) -> None:
        """Only the trust service learns who has joined and left."""
        self.change_all(roaming=True)
        self.change(self.trust_service, passages=[tuple(passage) for passage in passages])

    def confirm(self, part: int, revision: int) -> None:
        if revision != self._controls[part].revision:
            self.send(part)

    def send(self, part: int, resend_from: int | None = None) -> None:
        if self.started:
            control = self._controls[part].model_copy(update={"resend_from": resend_from})
            self._client.publish(self._topics[part], control)
