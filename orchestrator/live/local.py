"""A testbed of processes on this machine."""

import secrets
import signal as signals
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ...agents.config import AgentConfig
from ...broker import Endpoint
from ...broker.client import Client
from ...broker.local import configure_local_broker
from ...broker.topics import OPERATOR, ORCHESTRATOR, TRUST_SERVICE, agent_user
from ..network import regions
from ..pool import cores
from ..scenario import Experiment
from .broker_choice import Broker
from .host import SUPERVISOR, Host, ThisHost
from .provision import agent_configs, experiment_accounts, linked_agents
from .runtime import BROKER, RunFailed, Runtime, Signal
from .scratch import announce

_MAX_PROCESSES = 250


class LocalRuntime(Runtime):
    patience = 10

    def __init__(self, experiment: Experiment, results: Path, broker: Broker, agents_per_process: int | None) -> None:
        mesh = {"mesh": f"run-{secrets.token_hex(6)}"}
        self._nodes = [node.model_copy(update=mesh) for node in (broker if isinstance(broker, list) else [Endpoint()])]
        super().__init__(self._nodes[0])
        self._broker = broker
        if not isinstance(broker, list):  # A slow machine needs long to start our own, and its failure is seen.
            self.patience = 60
        self._experiment = experiment
        self._results = results
        self._agents_per_process = agents_per_process
        self.endpoint_of: Callable[[str], Endpoint] = lambda user: self.endpoint
        self._also_listen_on: list[str] = []
        self._home = ThisHost(self._on_exit, self._log)
        self._hosts: dict[str, Host] = {}
        self._failure: str | None = None
        self._crash: str | None = None

    async def open(self) -> None:
        self._log(b"")
        await self._home.open(len(self._experiment.network.names))
        mesh, scratch = self.endpoint.mesh, self._home.scratch
        if isinstance(self._broker, list):
            self.label = " and ".join(node.address for node in self._nodes)
            network, nodes = self._experiment.network, self._nodes
            region_of = dict(zip(map(agent_user, network.names), regions(network, len(nodes)).tolist(), strict=True))
            region_of[TRUST_SERVICE] = -1  # Away from the orchestrator, since both hear from every agent.
            self.endpoint_of = lambda user: nodes[region_of.get(user, 0)]
            for node in nodes[1:]:  # The run itself tries the first. An agent would only wait, and name no cause.
                await (trial := Client(node, ORCHESTRATOR, {})).connect(self.patience)
                await trial.close()
        else:
            accounts = experiment_accounts(self._experiment, mesh)
            broker = configure_local_broker(scratch, mesh, accounts, self._broker, self._also_listen_on)
            self.label, self.endpoint_of, self.endpoint = broker.label, broker.endpoint, broker.endpoint(ORCHESTRATOR)
            self._nodes = [self.endpoint]
            self._start(self._home, BROKER, command=broker.command, folder=str(broker.folder))
        announce(scratch, self.endpoint_of(OPERATOR), self._results)

    async def launch(self) -> None:
        arguments = [str(self._results.resolve()), self.endpoint_of(TRUST_SERVICE).model_dump_json()]
        self._start(self._home, TRUST_SERVICE, call="run_trust_service", arguments=arguments)
        configs = {config.name: config for config in agent_configs(self._experiment, self.endpoint_of)}
        for number, (host, pack) in enumerate(self._deal()):
            # Only an agent with a process of its own can be killed, so only it needs to save its state.
            alone = len(pack) == 1
            state_file = str(host.scratch / f"state-{number}.json") if alone else None
            arguments = [_serialize(configs[name], host, state_file) for name in pack]
            self._start(host, agent_user(*pack) if alone else f"pack-{number}", call="run_agents", arguments=arguments)

    async def close(self) -> None:
        await self._home.close()

    def controls(self, part: str) -> bool:
        return part in self._hosts or part == TRUST_SERVICE

    async def signal(self, part: str, signal: Signal) -> None:
        self._hosts[part].tell(part=part, order=signal)

    def check(self) -> None:
        if self._failure:
            raise RunFailed(self._failure)
        if self._crash:
            log = self._results / "run.log"
            last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise RunFailed(f"{self._crash}. " + (f"{log} ends with: {last_words}" if last_words else ""))

    def _cores(self) -> list[Host]:
        """The host of each core that agents may use."""
        return [self._home] * cores()

    def _deal(self) -> list[tuple[Host, list[str]]]:
        """The host and the agents of each process."""
        names, hosts = list(linked_agents(self._experiment)), self._cores()
        size = self._agents_per_process or (1 if len(names) <= _MAX_PROCESSES else -(-len(names) // len(hosts)))
        return list(zip(cycle(hosts), (names[first : first + size] for first in range(0, len(names), size))))

    def _start(self, host: Host, part: str, **recipe: Any) -> None:
        self._hosts[part] = host
        host.tell(part=part, order="start", recipe=recipe)

    def _log(self, text: bytes) -> None:
        with (self._results / "run.log").open("ab") as log:
            log.write(text)

    def _on_exit(self, part: str, status: int) -> None:
        """A part that someone kills by hand is started again, as a service manager would. A crash ends the run."""
        if part == SUPERVISOR:
            self._crash = self._crash or f"{part} has ended"
        elif status in (-signals.SIGKILL, -signals.SIGTERM) and not part.startswith("pack-"):
            self._hosts[part].tell(part=part, order="start")
        elif status or part == BROKER:
            self._crash = self._crash or f"{unquote(part)} ended with status {status}"


def _serialize(config: AgentConfig, host: Host, state_file: str | None) -> str:
    there = {"state_file": state_file, "broker": host.adapt(config.broker)}
    return config.model_copy(update=there).model_dump_json(exclude_none=True)
