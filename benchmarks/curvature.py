"""Rounds until every agent stays within 1e-6 of `lstsq`, for unscaled features beside their scaled form.

python benchmarks/curvature.py [TABLE.csv]     a table has no header, and the target last; an intercept is added
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from optimization import ACCURACY, HONEST, draw_problem

from trustmesh.agents import AgentConfig
from trustmesh.broker import Endpoint
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.live.provision import agent_configs
from trustmesh.orchestrator.scenario import Scenario, prepare
from trustmesh.orchestrator.stress.fleet import Fleet

ROUNDS = 500


def problems() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    features, targets = draw_problem()
    features, targets = features.reshape(-1, features.shape[-1]), targets.ravel()
    sizes = np.logspace(0, 6, features.shape[1])
    turn = np.linalg.qr(np.random.default_rng(2).normal(size=(len(sizes), len(sizes))))[0]
    yield "scaled", features, targets
    yield "sizes from 1 to 1e6", features * sizes, targets
    yield "sizes from 1e-6 to 1", features / sizes, targets
    yield "correlated", features * sizes @ turn, targets
    yield "correlated, large targets", features * sizes @ turn, targets + (features * sizes @ turn).sum(axis=1)
    for path in sys.argv[1:]:
        table = np.loadtxt(path, delimiter=",")
        features, ones = table[:, :-1], np.ones((len(table), 1))
        yield "table, standardized", np.hstack([ones, (features - features.mean(0)) / features.std(0)]), table[:, -1]
        yield "table", np.hstack([ones, features]), table[:, -1]


def scenario_of(path: Path, changes: dict[str, Any]) -> Scenario:
    keys = {"protocol.update": "admm", "protocol.detector": "calibrated", "rounds": ROUNDS}
    return load_scenario("paper", keys | {"objective": {"kind": "least_squares", "path": str(path)}} | changes)


def simulated(scenario: Scenario) -> np.ndarray:
    recording = simulate(scenario, record=True).recording
    assert recording
    return recording.values[:, :HONEST]


def in_the_field(scenario: Scenario) -> np.ndarray:
    """Robots as `deploy --field` sets them up, on the virtual clock."""
    configs: list[AgentConfig] = agent_configs(prepare(scenario), lambda _: Endpoint(), field=True)
    fleet, values = Fleet(configs, lambda observer, neighbor: 0.7), []
    fleet.start()
    for _ in range(ROUNDS):
        fleet.clock.advance(configs[0].period)
        values.append([robot.machine.participant.value for robot in fleet.robots.values() if robot.machine])
    return np.array(values)


def rounds(values: np.ndarray, solution: np.ndarray) -> str:
    errors = np.abs(values - solution).max(axis=(1, 2))
    return str(np.flatnonzero(errors > ACCURACY)[-1] + 1) if errors[-1] <= ACCURACY else f"{errors[-1]:.2g} off"


def main(path: Path) -> None:
    print("| Features | Condition number | Simulated | With 20% loss | Robots | One number for rho |")
    for name, features, targets in problems():
        agents = np.arange(len(targets)) * HONEST // len(targets)
        np.savetxt(path, np.column_stack([agents, features, targets]), "%.17g", ",")
        solution, gains = np.linalg.lstsq(features, targets)[0], np.linalg.svd(features, compute_uv=False)
        factor = prepare(scenario_of(path, {})).portable.protocol.rho_factor or 1
        runs = [
            simulated(scenario_of(path, {})),
            simulated(scenario_of(path, {"faults.loss": 0.2})),
            in_the_field(scenario_of(path, {"network.malicious": 0, "protocol.rho_factor": factor})),
            simulated(scenario_of(path, {"protocol.rho": float(1.5 * factor * gains[0] * gains[-1] / HONEST)})),
        ]
        print(f"| {name} | {gains[0] / gains[-1]:.2g} |", *(f"{rounds(run, solution)} |" for run in runs), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch) / "rows.csv")
