"""Time and peak memory of `trustmesh simulate`, from start to exit: graph building and plots included.

The first table grows the network, at mean degree 10 with 60% attackers. The cost of each added link stays level if
growth is linear. The second grows runs times rounds on the paper's network; memory should stay level.

    python benchmarks/scale.py [--agents 100000] [--runs 1000]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from measure import TRUSTMESH


class Cost(NamedTuple):
    links: int
    seconds: float
    megabytes: float


def sparse_network(agents: int) -> dict[str, object]:
    """Mean degree 10, and the paper's share of attackers."""
    honest = agents * 2 // 5
    network = {"kind": "random", "legitimate": honest, "malicious": agents - honest, "degree": 10}
    return {f"network.{key}": value for key, value in network.items()}


def measure(changes: dict[str, object], runs: int = 1) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        command = [*TRUSTMESH, "simulate", "--workers=1", f"--runs={runs}", f"--out={folder}"]
        command += [f"--set={key}={value}" for key, value in changes.items()]
        started = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            sys.exit(f"failed: {' '.join(command)}")
        links = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))["links"]
    return Cost(links, seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


def grow_network(largest: int) -> None:
    print(f"{'agents':>10}{'links':>10}{'seconds':>10}{'peak MB':>10}{'µs/added link':>20}{'bytes/added link':>23}")
    previous = None
    for agents in (largest // 8, largest // 4, largest // 2, largest):
        cost = measure(sparse_network(agents))
        row = f"{agents:10,}{cost.links:10,}{cost.seconds:10.1f}{cost.megabytes:10.0f}"
        if previous:
            links, seconds, megabytes = (now - before for now, before in zip(cost, previous, strict=True))
            row += f"{1e6 * seconds / links:20.1f}{1e6 * megabytes / links:23.0f}"
        print(row, flush=True)
        previous = cost


def grow_runs(most: int) -> None:
    print(f"{'runs':>10}{'rounds':>10}{'seconds':>10}{'peak MB':>10}")
    for runs, rounds in ((most // 10, 200), (most, 200), (most // 10, 2000), (most, 2000)):
        cost = measure({"rounds": rounds}, runs)
        print(f"{runs:10,}{rounds:10,}{cost.seconds:10.1f}{cost.megabytes:10.0f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--agents", type=int, default=100_000, help="the largest network")
    parser.add_argument("--runs", type=int, default=1000, help="the most runs")
    arguments = parser.parse_args()
    grow_network(arguments.agents)
    print()
    grow_runs(arguments.runs)


if __name__ == "__main__":
    main()
