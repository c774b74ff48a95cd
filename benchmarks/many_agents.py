"""Live networks of 100 and of 1,000 agents packed into a process per core, each checked against the simulator."""

import os
import subprocess
import tempfile
from pathlib import Path

from measure import TRUSTMESH, measure_run


def main(folder: Path) -> None:
    print("agents   links  rounds/s  µs/value  whole command   memory  equals simulate")
    for agents in (100, 1000):
        # Attackers get the same mean degree of 6, by taking over every fifth node of one random graph.
        attackers = [str(node) for node in range(0, agents, 5)]
        network = f'network={{kind="paper", legitimate={agents}, chords={2 * agents}, malicious={attackers}}}'
        scenario = ["paper", "--set", network, "--record"]
        pack = -(-agents // (os.cpu_count() or 1))
        usage, summary = measure_run(folder / "live", *scenario, f"--agents-per-process={pack}")
        simulate = [*TRUSTMESH, "simulate", *scenario, "--out", folder / "twin", "--overwrite"]
        subprocess.run(simulate, check=True, capture_output=True)
        equal = all(
            (folder / "live" / name).read_bytes() == (folder / "twin" / name).read_bytes()
            for name in ("values.csv", "scores.csv")
        )
        speed, links = summary["rounds_per_second"], summary["links"]
        print(
            f"{agents:6,} {links:7,} {speed:9.1f} {1e6 / (speed * 2 * links):9.0f} "
            f"{usage.seconds:12.1f} s {usage.peak_megabytes:5.0f} MB  {'yes' if equal else 'NO'}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
