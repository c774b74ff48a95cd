"""The cluster figures in docs/performance.md: `python benchmarks/cluster.py [live] [nodes] [cores]`.

`live` needs root, for the network namespaces of two worker hosts. `nodes` needs nats-server.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path

import psutil
from measure import TRUSTMESH, many_agents, same_records

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support import read_summary
from support.brokers import nats_cluster
from support.dask_cluster import dask_cluster


def spend(command: Sequence[str | Path], role_of: Callable[[psutil.Process], str]) -> tuple[Counter[str], Counter[str]]:
    """Processor seconds and peak proportional megabytes by role, of all our descendants while the command runs."""
    before = {process: sum(process.cpu_times()[:2]) for process in psutil.Process().children(recursive=True)}
    roles, seconds, peaks = {}, {}, Counter[str]()
    with tempfile.TemporaryFile() as output, subprocess.Popen(command, stdout=output, stderr=output) as run:
        while run.poll() is None:
            megabytes = Counter[str]()
            for process in psutil.Process().children(recursive=True):
                with suppress(psutil.NoSuchProcess, IndexError, AttributeError):
                    roles[process] = role_of(process)
                    seconds[process] = sum(process.cpu_times()[:2]) - before.get(process, 0)
                    megabytes[roles[process]] += process.memory_full_info().pss / 1e6
            peaks |= megabytes
            time.sleep(1)
        if run.returncode:
            output.seek(0)
            sys.exit(output.read().decode())
    spent = Counter[str]()
    for process, used in seconds.items():
        spent[roles[process]] += used
    return spent, peaks


def role_in_a_run(process: psutil.Process) -> str:
    if process.name() in ("mosquitto", "nats-server"):
        return f"broker {Path(process.cwd()).name}" if process.name() == "nats-server" else "broker"
    if "supervisor" in process.cmdline()[3]:  # Its children are forks, and so have its command line.
        is_fork = process.parent().cmdline() == process.cmdline()
        return "agents" if process.num_fds() > 50 else "trust service" if is_fork else "supervisors"
    return "Dask" if process.cmdline()[2] == "dask" else "orchestrator"


def live(folder: Path, agents: int = 2000, rounds: int = 100) -> None:
    scenario = [*many_agents(agents), f"--set=rounds={rounds}", "--record"]
    subprocess.run([*TRUSTMESH, "simulate", *scenario, "--out", folder / "twin"], check=True, capture_output=True)

    def report(name: str, command: Sequence[str | Path]) -> None:
        seconds, megabytes = spend([*command, "--out", folder / name], role_in_a_run)
        summary = read_summary(folder / name)
        speed, equal = summary["rounds_per_second"], same_records(folder / name, folder / "twin")
        print(f"{name}: {speed:.2f} rounds/s, {1e6 / (speed * 2 * summary['links']):.1f} µs a value, equal: {equal}")
        for role, used in sorted(seconds.items()):
            print(f"  {role:14} {1e6 * used / (agents * rounds):6.1f} µs an agent's round {megabytes[role]:6.0f} MB")

    report("local", [*TRUSTMESH, "run", *scenario])
    with dask_cluster(folder / "cluster", apart=True) as cluster:
        report("dask", cluster.command("run", *scenario, "--runtime=dask", "--scheduler", cluster.address))


def nodes(folder: Path, agents: int = 400, rounds: tuple[int, int] = (5, 65)) -> None:
    """The difference of a short and a long run, which leaves out the cost of connecting."""
    grid = ["paper", "--set", f'network={{kind="grid", legitimate={agents}, malicious=0}}']
    for (label, network), size in product({"grid": grid, "random": many_agents(agents)}.items(), (1, 3)):
        (home := folder / f"{label}-{size}").mkdir()
        with nats_cluster(home, size) as urls:
            run = [*TRUSTMESH, "run", *network, "--broker", ",".join(urls), "--record", "--overwrite"]
            short, long = (spend([*run, f"--set=rounds={n}", "--out", home / "out"], role_in_a_run)[0] for n in rounds)
        twin = [*TRUSTMESH, "simulate", home / "out", "--record", "--out", home / "twin"]
        subprocess.run(twin, check=True, capture_output=True)
        each = sorted(used for role, used in (long - short).items() if role.startswith("broker"))
        shown = ", ".join(f"{1e6 * used / (agents * (rounds[1] - rounds[0])):.0f}" for used in each)
        print(f"{label}, {size} nodes: {shown} µs an agent's round, equal: {same_records(home / 'out', home / 'twin')}")


def cores(folder: Path) -> None:
    """Medians of five, taken in turns."""
    available = sorted(os.sched_getaffinity(0))
    for runs in (2000, 10_000):
        command = [*TRUSTMESH, "simulate", f"--runs={runs}", "--out", folder / "out", "--overwrite"]
        whole, simulating = {1: [], 2: []}, {1: [], 2: []}
        for count in [1, 2] * 5:
            started, confine = time.perf_counter(), partial(os.sched_setaffinity, 0, available[:count])
            subprocess.run(command, check=True, capture_output=True, preexec_fn=confine)
            whole[count].append(time.perf_counter() - started)
            summary = read_summary(folder / "out")
            simulating[count].append(runs * summary["rounds"] / summary["rounds_per_second"])
        for what, times in (("simulating", simulating), ("whole command", whole)):
            one, two = map(statistics.median, times.values())
            print(f"{runs:,} runs, {what}: {one:.2f} s on one core, {two:.2f} s on two: {one / two:.2f} times as fast")


if __name__ == "__main__":
    for benchmark in (live, nodes, cores):
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                benchmark(Path(scratch))
