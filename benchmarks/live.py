"""The paper's experiment as a live network, beside a bare paho exchange and, if it is installed, DISROPT."""

import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import numpy as np
import paho_exchange
from measure import measure, measure_run

from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.live.provision import linked_agents
from trustmesh.orchestrator.scenario import Experiment, prepare

REPEATS = 5


def against_disropt(experiment: Experiment, folder: Path, seconds: float) -> None:
    if not (find_spec("disropt") and shutil.which("mpirun")):
        print("DISROPT or mpirun is not installed, so that comparison is left out.")
        return
    agents = len(experiment.network.names)
    adjacency = np.zeros((agents, agents))
    adjacency[experiment.network.arcs] = 1
    np.save(folder / "adjacency.npy", adjacency)
    script = [sys.executable, Path(__file__).with_name("disropt_consensus.py"), folder / "adjacency.npy"]
    launcher = ["mpirun", "--oversubscribe", "--allow-run-as-root", "-np", str(agents)]
    usage = measure([*launcher, *script, str(experiment.scenario.rounds)])
    print(f"DISROPT, whole command      {usage.seconds:6.1f} s, {usage.peak_megabytes:,.0f} MB")
    print(f"trustmesh / DISROPT         {seconds / usage.seconds:6.2f}")


def main(folder: Path) -> None:
    experiment = prepare(load_scenario("paper"))
    baselines, runs = [], []
    for _ in range(REPEATS):  # In turns, so that a noisy machine disturbs both alike.
        baselines.append(paho_exchange.rounds_per_second(linked_agents(experiment), experiment.scenario.rounds))
        runs.append(measure_run(folder / "run", "paper"))
    baseline, speed = median(baselines), median(summary["rounds_per_second"] for _, summary in runs)
    seconds, memory = median(usage.seconds for usage, _ in runs), max(usage.peak_megabytes for usage, _ in runs)
    print(f"paho, values only           {baseline:6.1f} rounds/s")
    print(f"trustmesh run paper         {speed:6.1f} rounds/s")
    print(f"trustmesh / paho            {speed / baseline:6.2f}")
    print(f"trustmesh, whole command    {seconds:6.1f} s, {memory:,.0f} MB")
    against_disropt(experiment, folder, seconds)
    _, lossy = measure_run(folder / "run", "hardened", "--set=faults.loss=0.2", "--set=rounds=400")
    print(f"hardened, 20% loss          {lossy['rounds_per_second']:6.1f} rounds/s, deviation {lossy['deviation']:.1e}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
