"""Who is there, and whose reports are no longer worth waiting for. The caller brings the clock."""

from typing import Any

import numpy as np

from ...agents.timing import heartbeat_seconds, longest_wait
from ...broker.messages import Status
from ...consensus.arrays import Flags, Indices
from ..scenario import Experiment
from .provision import linked_agents

# How many rounds behind an agent may be and still be awaited.
_ISOLATED_LAG, _HOSTILE_LAG = 16, 1024


class Liveness:
    def __init__(self, experiment: Experiment) -> None:
        self._names = names = experiment.network.names
        linked = linked_agents(experiment)
        self._expected = np.array([name in linked for name in names])
        self._hostile = experiment.network.malicious
        self._beat = heartbeat_seconds(experiment.deadline)
        self._patience = longest_wait(experiment.deadline, experiment.scenario.timing.period) + 3
        self._statuses: dict[int, Status] = {}
        self._online, self._isolated = np.zeros((2, len(names)), dtype=np.bool_)
        self._alive_at, self._reported_at = np.zeros((2, len(names)))
        # This clock stands still while nothing is heard, so a broker's outage makes no agent absent.
        self._clock = self._heard_at = 0.0

    def tick(self, seconds: float) -> None:
        self._clock = min(self._clock + seconds, self._heard_at + self._beat)

    def take_status(self, agent: int, status: Status) -> bool:
        """Returns whether the agent has just come or gone."""
        was_online, self._online[agent] = self._online[agent], status.state != "offline"
        self._heard_at = self._clock
        if self._online[agent]:
            self._statuses[agent], self._isolated[agent], self._alive_at[agent] = status, status.isolated, self._clock
        return bool(was_online != self._online[agent])

    def take_progress(self, agent: int) -> None:
        self._heard_at = self._alive_at[agent] = self._reported_at[agent] = self._clock

    def expect_anew(self, agents: list[int]) -> None:
        self._alive_at[agents] = self._reported_at[agents] = self._clock

    def missing(self) -> list[str]:
        return self.named(self._expected & ~self._online)

    def absent(self, rounds_behind: Indices) -> Flags:
        silent = self._clock - self._alive_at > self._patience
        left_behind = self._isolated & (rounds_behind > _ISOLATED_LAG) | self._hostile & (rounds_behind > _HOSTILE_LAG)
        # An agent that is alive gets longer than its neighbors would ever make it wait.
        stuck = self._clock - self._reported_at > 8 * self._patience
        return ~self._expected | silent | left_behind | stuck

    def named(self, agents: Flags) -> list[str]:
        return [self._names[agent] for agent in np.flatnonzero(agents & self._expected)]

    def troubles(self) -> dict[str, Any]:
        """What the agents have counted against their neighbors, by observer."""
        statuses = {self._names[agent]: status for agent, status in sorted(self._statuses.items())}
        return {
            "timeouts": {name: status.timeouts for name, status in statuses.items() if status.timeouts},
            "violations": {name: status.violations for name, status in statuses.items() if status.violations},
        }
