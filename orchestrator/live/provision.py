"""What each agent of an experiment is told: its own part, and nothing about the rest."""

import json
from collections.abc import Callable
from typing import Any

from ...agents.config import BYTES_PER_NUMBER, MAX_NEIGHBORS, AgentConfig
from ...broker import Endpoint
from ...broker.access import Account, open_accounts
from ...broker.messages import Value
from ...broker.topics import agent_user
from ...common.errors import InputError
from ...consensus import Attack
from ..scenario import Experiment

MAX_LIVE_AGENTS = 10_000


def check_size(experiment: Experiment) -> None:
    """Refuse a network that only the simulator can hold."""
    network = experiment.network
    if len(network.names) > MAX_LIVE_AGENTS:
        raise InputError(f"{len(network.names):,} agents is above the live limit of {MAX_LIVE_AGENTS:,}. Simulate it.")
    for agent, name in enumerate(network.names):
        if len(network.neighbors(agent)) > MAX_NEIGHBORS:
            raise InputError(
                f"agent {name!r} has more than the live limit of {MAX_NEIGHBORS:,} neighbors. Simulate it."
            )
    for group in experiment.attack_groups:
        for member in group.members.tolist():
            check_attack_size(experiment, member, group.attack)


def check_attack_size(experiment: Experiment, agent: int, attack: Attack) -> None:
    """A message with a value for each neighbor, and its sum or flow, may be too large for them to read."""
    if not attack.is_per_neighbor:
        return
    vector, network = BYTES_PER_NUMBER * experiment.scenario.values.dimensions, experiment.network
    each = sum(2 * (len(json.dumps(name)) + 14 + vector) for name in network.neighbors(agent))
    if 300 + 2 * vector + each > Value.max_bytes:
        raise InputError(
            f"attacker {network.names[agent]!r} has too many neighbors to fit a value for each into a message of "
            f"{Value.max_bytes // 1024} KiB. Simulate it."
        )


def linked_agents(experiment: Experiment) -> dict[str, list[str]]:
    """Each agent's neighbors. An attacker that a file leaves without links can do nothing, and is not started."""
    network = experiment.network
    return {name: around for agent, name in enumerate(network.names) if (around := network.neighbors(agent))}


def experiment_accounts(experiment: Experiment, mesh: str) -> dict[str, Account]:
    return open_accounts(mesh, linked_agents(experiment))


def agent_configs(
    experiment: Experiment, endpoint_of: Callable[[str], Endpoint], *, field: bool = False
) -> list[AgentConfig]:
    """Configs without state files. `endpoint_of` gives the login for a user name."""
    scenario, numbers = experiment.scenario, experiment.network.numbers
    initial, (low, high) = experiment.initial_values(range(1))[0], scenario.values.range
    pacing: dict[str, Any]
    if field:
        pacing = {key: seconds for key, seconds in scenario.timing if seconds} | {"sensor_errors": "skip"}
    else:
        pacing = {"mode": "testbed", "period": scenario.timing.period, "deadline": experiment.deadline}
        pacing["rounds"] = scenario.rounds
    return [
        AgentConfig(
            name=name,
            neighbors=neighbors,
            value=initial[numbers[name]].tolist(),
            low=low,
            high=high,
            protocol=experiment.protocol_of(numbers[name]),
            objective=experiment.costs and experiment.costs.part_of(numbers[name], field=field),
            broker=endpoint_of(agent_user(name)),
            **pacing,
        )
        for name, neighbors in linked_agents(experiment).items()
    ]
