"""The budget's figures in docs/measurements/protocols.md. They are seeded, so every machine prints the same ones.

python benchmarks/budget.py [DATA_FOLDER]

The folder is that of tracking.py. Without it, the weather stations are left out.
"""

import sys
from pathlib import Path

import numpy as np

from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.scenario import prepare

RUNS = 100
ROUNDS_PER_HOUR = 120


def paper() -> None:
    print("| Update | Budget | Rounds to 1e-6 | 1 attacker | 2 | 4 |")
    for update in ("flow", "admm"):
        for budget in (None, 8):
            scenario = load_scenario("stealth", {"protocol.update": update, "protocol.budget": budget, "rounds": 300})
            alone = simulate(scenario.replace({"network.malicious": 0}), runs=RUNS)
            rounds = np.argmax(alone.metrics["deviation"] < 1e-6)
            attacked = (simulate(scenario.replace({"network.malicious": count}), runs=RUNS) for count in (1, 2, 4))
            errors = " | ".join(f"{result.final['deviation'].max():.2f}" for result in attacked)
            print(f"| `{update}` | {budget or 'none'} | {rounds} | {errors} |", flush=True)


def stations(folder: Path) -> None:
    network = {"path": str(folder / "molene-stations.csv"), "radius": 60, "malicious": 0}
    values = {"series": str(folder / "molene-temperatures.csv"), "rounds_per_step": ROUNDS_PER_HOUR, "bound": 60.0}
    scenario = load_scenario("fleet", {"network": network, "values": values, "attack.schedule": "stealth"})
    graph = prepare(scenario).network
    best_linked = graph.names[graph.degrees_among(np.ones(len(graph.names), dtype=np.bool_)).argmax()]
    print("| Budget | No liar | One sends 60 |")
    for budget in (None, 20):
        keys = {"protocol.budget": budget, "protocol.detector": "none"}
        runs = (simulate(scenario.replace(keys | {"network.malicious": liars})) for liars in (0, [best_linked]))
        errors = " | ".join(
            f"{run.metrics['deviation'][ROUNDS_PER_HOUR - 1 :: ROUNDS_PER_HOUR].max():.3g}" for run in runs
        )
        print(f"| {budget or 'none'} | {errors} |", flush=True)


if __name__ == "__main__":
    paper()
    if sys.argv[1:]:
        stations(Path(sys.argv[1]))
