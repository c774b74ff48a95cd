"""Live networks of 100 and of 1,000 agents packed into a process per core, each checked against the simulator."""

import os
import subprocess
import tempfile
from pathlib import Path

from measure import TRUSTMESH, many_agents, measure_run, same_records


def main(folder: Path) -> None:
    print("agents   links  rounds/s  µs/value  whole command   memory  equals simulate")
    for agents in (100, 1000):
        scenario = [*many_agents(agents), "--record"]
        pack = -(-agents // (os.cpu_count() or 1))
        usage, summary = measure_run(folder / "live", *scenario, f"--agents-per-process={pack}")
        simulate = [*TRUSTMESH, "simulate", *scenario, "--out", folder / "twin", "--overwrite"]
        subprocess.run(simulate, check=True, capture_output=True)
        equal = same_records(folder / "live", folder / "twin")
        speed, links = summary["rounds_per_second"], summary["links"]
        print(
            f"{agents:6,} {links:7,} {speed:9.1f} {1e6 / (speed * 2 * links):9.0f} "
            f"{usage.seconds:12.1f} s {usage.peak_megabytes:5.0f} MB  {'yes' if equal else 'NO'}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
