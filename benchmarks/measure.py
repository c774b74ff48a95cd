"""Runs a command, and measures its whole tree of processes."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

TRUSTMESH = [sys.executable, "-m", "trustmesh.orchestrator"]


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_megabytes: float
    """Proportional memory, which counts a shared page once."""


def measure(command: Sequence[str | Path], **options: Any) -> Usage:
    started, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output, psutil.Popen(command, stdout=output, stderr=output, **options) as process:
        while True:
            with suppress(psutil.TimeoutExpired):
                status = process.wait(timeout=2)
                break
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(part.memory_full_info().pss for part in [process, *process.children(True)]))
        if status:
            output.seek(0)
            sys.exit(f"{subprocess.list2cmdline(command)} failed:\n{output.read().decode()}")
    return Usage(time.perf_counter() - started, peak / 1e6)


def measure_run(folder: Path, *arguments: str) -> tuple[Usage, dict[str, Any]]:
    """`trustmesh run`, and the summary that it writes."""
    usage = measure([*TRUSTMESH, "run", *arguments, "--out", folder, "--overwrite"])
    return usage, json.loads((folder / "summary.json").read_text())


def many_agents(agents: int) -> list[str]:
    """A scenario of mean degree 6. Attackers get that too, by taking over every fifth node of one random graph."""
    attackers = [str(node) for node in range(0, agents, 5)]
    return [
        "paper",
        "--set",
        f'network={{kind="paper", legitimate={agents}, chords={2 * agents}, malicious={attackers}}}',
    ]


def same_records(one: Path, other: Path) -> bool:
    return all((one / name).read_bytes() == (other / name).read_bytes() for name in ("values.csv", "scores.csv"))
