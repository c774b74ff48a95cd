"""What a deployment is made from: who is linked, and what each robot is told. A scenario is one source of that."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...agents.config import AgentConfig
from ...broker import Endpoint
from ..live.provision import agent_configs, linked_agents
from ..scenario import Experiment, save_scenario
from .roaming import every_pair, roaming_config
from .template import Keys, without_own

Files = dict[str, bytes]
"""Contents by relative POSIX path."""


@dataclass(frozen=True)
class Blueprint:
    robots: Mapping[str, Keys]
    """By name, the keys of each `agent.toml`, but for `[broker]`. A calibration is there as a table."""
    template: Keys | None = None
    """In the field: those for a robot that joins later."""
    scenario: Files | None = None
    """In a testbed: what its orchestrator and its trust service play."""
    calibration: bytes | None = None
    """That table as the user's file has it, with its comments."""
    roaming: bool = False

    @property
    def links(self) -> dict[str, list[str]]:
        return {name: keys["neighbors"] for name, keys in self.robots.items()}


def blueprint_of(experiment: Experiment, *, field: bool = False, roaming: bool = False) -> Blueprint:
    configs = agent_configs(experiment, lambda user: Endpoint(), field=field)
    ordinary = configs[0].model_copy(update={"protocol": experiment.protocol})  # It may have had its own threshold.
    if roaming:
        links = every_pair(linked_agents(experiment))
        ordinary, *configs = (roaming_config(it, links[it.name], experiment.scenario) for it in (ordinary, *configs))
    calibration = experiment.portable.protocol.calibration
    return Blueprint(
        robots={config.name: _keys(config) for config in configs},
        template=without_own(_keys(ordinary)) if field else None,
        scenario=None if field else scenario_files(experiment),
        calibration=Path(calibration).read_bytes() if isinstance(calibration, str) else None,
        roaming=roaming,
    )


def scenario_files(experiment: Experiment) -> Files:
    """`scenario.toml` and the files that it reads."""
    with tempfile.TemporaryDirectory() as scratch:
        save_scenario(experiment.portable, folder := Path(scratch))
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def _keys(config: AgentConfig) -> dict[str, Any]:
    return config.model_dump(exclude_none=True, exclude={"broker"})
