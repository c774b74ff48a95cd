"""The CPU time of a field round under `flow`, through `stress`, beside that of an earlier commit.

Both versions play the same histories at the same time on one core, so that a noisy machine slows them alike.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

BASELINE = "1242798"
PLAY = """
import time
from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.stress.history import Histories

histories = Histories(prepare(load_scenario("fleet")))
faults = [[], ["bad links"], ["changing inputs", "partition"]]
histories.play(0, [])
print("ready", flush=True)
input()
started, seed, rounds, until = time.process_time(), 0, 0, time.monotonic() + {seconds}
while time.monotonic() < until or seed % len(faults):
    rounds += histories.play(seed, faults[seed % len(faults)]).rounds
    seed += 1
print(1000 * (time.process_time() - started) / rounds)
"""


def main(folder: Path, seconds: float) -> None:
    archive = ["git", "archive", "--prefix=trustmesh/", BASELINE]
    files = subprocess.run(archive, cwd=Path(__file__).parents[1], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x"], input=files, cwd=folder, check=True)
    (folder / "trustmesh/__init__.py").touch()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    command = [sys.executable, "-Pc", PLAY.format(seconds=seconds)]
    players = [
        subprocess.Popen(command, env=os.environ | path, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        for path in ({"PYTHONPATH": str(folder)}, {})
    ]
    for player in players:
        player.stdout.readline()
    for player in players:
        print(file=player.stdin, flush=True)
    before, now = (float(player.communicate()[0]) for player in players)
    print(f"{BASELINE}     {before:5.2f} ms for a round of 6 agents")
    print(f"this commit {now:5.2f} ms")
    print(f"ratio       {now / before:5.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 60)
