"""The simulator's speed beside a bare numpy loop, and the time that `trustmesh reproduce` takes.

A link-round is one round on one directed link of a legitimate observer. The bare loop does only Algorithm 1 and
the paper's update, under the `always` attack: no metrics, no attacker logic, and numpy's own generator.

    python benchmarks/simulator.py [--repeats 3]
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable

import numpy as np
from measure import TRUSTMESH
from scale import sparse_network

from trustmesh.orchestrator import Scenario, load_scenario, simulate
from trustmesh.orchestrator.scenario import prepare

CASES = {
    "paper, 100 runs": ({}, 100),
    "10,000 agents, 1 run": (sparse_network(10_000), 1),
    "100,000 agents, 1 run": (sparse_network(100_000), 1),
}


def bare_loop(scenario: Scenario, runs: int) -> float:
    """All runs side by side, as one sparse network. Returns the mean final deviation."""
    experiment = prepare(scenario)
    network, protocol = experiment.network, experiment.protocol
    copies = len(network.names) * np.arange(runs)[:, None]
    observer, neighbor = ((copies + end).ravel() for end in network.watched)
    malicious = np.tile(network.malicious, runs)
    _, starts, degrees = np.unique(observer, return_index=True, return_counts=True)
    lowest_score = np.where(malicious[neighbor], 0.0, 0.4)
    random = np.random.default_rng(scenario.seed)
    initial = np.where(malicious, scenario.values.bound, experiment.initial_values(range(runs)).ravel())
    values, aggregates = initial.copy(), np.zeros(len(observer))
    for scores in range(1, scenario.rounds + 1):
        aggregates += lowest_score + 0.6 * random.random(len(observer))
        best = np.repeat(np.maximum.reduceat(aggregates, starts), degrees)
        trusted = best - aggregates <= np.sqrt((1 + protocol.epsilon) * scores * np.log(scores))
        if scores >= protocol.start:
            divisors = np.maximum(np.bincount(observer, trusted, len(values)) + 1, protocol.kappa)
            values += np.bincount(observer, trusted * (values[neighbor] - values[observer]), len(values)) / divisors
    before, after = (state[~malicious].reshape(runs, -1) for state in (initial, values))
    shares = np.maximum(network.degrees_among(~network.malicious) + 1, protocol.kappa)
    return float(np.abs(after - np.average(before, axis=1, weights=shares)[:, None]).max(axis=1).mean())


def simulator(scenario: Scenario, runs: int) -> float:
    return float(simulate(scenario, runs=runs).metrics["deviation"][-1])


def timed(loop: Callable[[Scenario, int], float], scenario: Scenario, runs: int) -> tuple[float, float]:
    """Processor seconds, and the deviation, which shows that both loops did the same job."""
    started = time.process_time()
    deviation = loop(scenario, runs)
    return time.process_time() - started, deviation


def time_reproduce() -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [*TRUSTMESH, "reproduce", "--out", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3, help="report the best of this many")
    repeats = range(parser.parse_args().repeats)
    print("Million link-rounds per second on one core (mean final deviation)")
    print(f"{'':24}{'bare loop':>16}{'simulator':>16}{'ratio':>8}")
    for name, (changes, runs) in CASES.items():
        scenario = load_scenario("paper", changes)
        millions = len(prepare(scenario).network.watched.observer) * scenario.rounds * runs / 1e6
        pairs = [(timed(bare_loop, scenario, runs), timed(simulator, scenario, runs)) for _ in repeats]
        bare, ours = map(min, zip(*pairs, strict=True))
        cells = "".join(f"{millions / seconds:9.1f} ({deviation:.2f})" for seconds, deviation in (bare, ours))
        print(f"{name:24}{cells}{bare[0] / ours[0]:8.2f}")
    print(f"trustmesh reproduce, start to exit: {min(time_reproduce() for _ in repeats):.1f} s")


if __name__ == "__main__":
    main()
