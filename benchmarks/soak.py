"""20,000 live rounds on a small network: each process's memory at the end, beside its memory early on."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from measure import TRUSTMESH

ROUNDS = 20_000
CHECKPOINTS = (2000, 10_000, 19_000)


def main(folder: Path) -> None:
    changes = [f"--set=rounds={ROUNDS}", "--set=network.legitimate=4", "--set=network.malicious=4"]
    command = [*TRUSTMESH, "run", "hardened", *changes, "--check", "--out", folder]
    metrics, columns = folder / "metrics.csv", []
    with psutil.Popen(command, stderr=subprocess.DEVNULL) as run:
        for checkpoint in CHECKPOINTS:
            while not metrics.exists() or metrics.read_bytes().count(b"\n") <= checkpoint:
                if run.poll() is not None:
                    sys.exit(f"the run ended before round {checkpoint}")
                time.sleep(0.2)
            # In order of birth, the supervisor's children are the broker, the trust service and the agents.
            parts = [run, *sorted(run.children()[0].children(), key=lambda part: part.pid)]
            columns.append([part.memory_info().rss / 1e6 for part in parts])
    print("\nresident MB at round", *(f"{checkpoint:8,}" for checkpoint in CHECKPOINTS))
    labels = ["orchestrator", "broker", "trust service", *(f"agent {number}" for number in range(len(parts) - 3))]
    for label, *sizes in zip(labels, *columns, strict=True):
        print(f"{label:20}", *(f"{size:8.2f}" for size in sizes))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
