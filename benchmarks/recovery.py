"""The figures on `refund` and `calibrated` in docs/measurements/protocols.md.

They are seeded, so every machine prints the same ones.

python benchmarks/recovery.py [attacks] [graphs] [links] [limits]
"""

import sys

import numpy as np

from trustmesh.orchestrator import Result, load_scenario, simulate
from trustmesh.orchestrator.scenario import prepare

TARGET = 1e-5
Changes = dict[str, object]


def run(scenario: str, changes: Changes, runs: int = 100) -> Result:
    return simulate(load_scenario(scenario, changes), runs=runs)


def deviation(result: Result) -> float:
    return float(np.median(result.final["deviation"]))


def row(*cells: object) -> None:
    shown = (f"{cell:.2g}" if isinstance(cell, float) else "never" if cell is None else str(cell) for cell in cells)
    print(f"| {' | '.join(shown)} |", flush=True)


def side_by_side(cases: dict[str, Changes], runs: int) -> None:
    row("attack", "paper: settled", "deviation", "hardened: settled", "deviation")
    for name, changes in cases.items():
        paper, hardened = (run(scenario, changes, runs) for scenario in ("paper", "hardened"))
        row(name, paper.settled_round, deviation(paper), hardened.settled_round, deviation(hardened))


def attacks() -> None:
    cases: dict[str, Changes] = {
        name: {"attack.schedule": name} for name in ("always", "softplus", "stationary", "fading", "rising")
    }
    cases |= {f"{name}, 400 rounds": {"attack.schedule": name, "rounds": 400} for name in ("sleeper", "burst")}
    cases["threshold, 400 rounds"] = {"attack.schedule": "threshold", "rounds": 400}
    cases["stationary 0.1, 600 rounds"] = {"attack.schedule": "stationary", "attack.probability": 0.1, "rounds": 600}
    side_by_side(cases, 100)


def limits() -> None:
    side_by_side({"stealth": {"attack.schedule": "stealth"}}, 20)


def graphs() -> None:
    """How often consensus alone misses the target, from powers of the nominal matrix."""
    drawn = []
    for seed in range(1, 1001):
        experiment = prepare(load_scenario("paper", {"seed": seed, "network.malicious": 0}))
        adjacency = np.zeros((20, 20))
        adjacency[experiment.network.arcs] = 1
        drawn.append((adjacency, experiment.initial_values(range(100))[:, :, 0].T))
    row("start", "kappa", "rounds", f"graphs of {len(drawn)} above {TARGET}", "worst")
    for start, kappa, rounds in [(25, 10, 200), (1, 10, 200), (25, 5, 200), (25, 10, 400)]:
        residuals = np.array([residual(*graph, kappa, rounds - start) for graph in drawn])
        row(start, kappa, rounds, int((residuals >= TARGET).sum()), residuals.max())


def residual(adjacency: np.ndarray, initial: np.ndarray, kappa: float, steps: int) -> float:
    degrees = adjacency.sum(axis=1)
    divisors = np.maximum(degrees + 1, kappa)
    weights = np.eye(len(degrees)) + (adjacency - np.diag(degrees)) / divisors[:, None]
    errors = np.linalg.matrix_power(weights, steps) @ initial - divisors @ initial / divisors.sum()
    return float(np.median(np.abs(errors).max(axis=0)))


def links() -> None:
    biased: Changes = {"trust.bias": 0.05, "rounds": 3000}
    correlated: Changes = {"trust.correlation": 0.6, "rounds": 1000}
    row("scenario", "changes", "honest links lost", "settled", "deviation")
    for scenario, changes in [
        ("paper", biased),
        ("paper", biased | {"protocol.tolerance": 0.05}),
        ("hardened", biased),
        ("hardened", biased | {"protocol.tolerance": 0.05}),
        ("hardened", correlated),
        ("hardened", correlated | {"protocol.correlation": 0.6}),
    ]:
        result = run(scenario, changes | {"attack.schedule": "stationary"}, 20)
        row(scenario, changes, f"{result.metrics['false_exclusion'][-1]:.1%}", result.settled_round, deviation(result))


if __name__ == "__main__":
    tables = {table.__name__: table for table in (attacks, graphs, links, limits)}
    if not set(sys.argv[1:]) <= set(tables):
        sys.exit(__doc__)
    for name in sys.argv[1:] or tables:
        print(f"\n{name}")
        tables[name]()
