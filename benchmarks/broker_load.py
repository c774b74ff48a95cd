"""The broker's own processor time in the paper's experiment, and so how many deliveries one broker can carry."""

import subprocess
import tempfile
import time
from contextlib import suppress

import psutil
from measure import TRUSTMESH

from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.scenario import prepare


def main(folder: str) -> None:
    experiment, seconds = prepare(load_scenario("paper")), 0.0
    network = experiment.network
    per_round = len(network.arcs.observer) + len(network.names) + int((~network.malicious).sum())
    with psutil.Popen([*TRUSTMESH, "run", "--broker=mosquitto", "--out", folder], stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for broker in (part for part in run.children(True) if part.name() == "mosquitto"):
                    seconds = max(seconds, sum(broker.cpu_times()[:2]))
            time.sleep(0.2)
    deliveries = per_round * experiment.scenario.rounds
    print(f"{deliveries:,} deliveries at {1e6 * seconds / deliveries:.0f} µs: {deliveries / seconds:,.0f} a second")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
