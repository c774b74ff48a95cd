"""Live runs on real processes and a real broker, conducted from inside a test."""

import asyncio
import time
from contextlib import asynccontextmanager

import numpy as np

from support import read_csv, require
from trustmesh.broker.mosquitto import find_mosquitto
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.live.local import LocalRuntime
from trustmesh.orchestrator.live.run_loop import RunLoop, Watcher
from trustmesh.orchestrator.results.folder import ResultFolder
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.scenario.model import Event

SMALL = {"network.legitimate": 5, "network.malicious": 6, "network.chords": 2, "network.link_probability": 0.4}
TINY = {
    "network.kind": "complete",
    "network.legitimate": 4,
    "network.malicious": 2,
    "network.link_probability": 0.5,
    "protocol.kappa": 6,
}
"""Half the processes of `SMALL`, and it agrees in far fewer rounds."""


def mosquitto():
    require(find_mosquitto(), "Mosquitto")
    return find_mosquitto()


async def until(condition, seconds=90):
    give_up = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < give_up, f"still false after {seconds} s: {condition}"
        await asyncio.sleep(0.01)


class LiveRun(Watcher):
    def __init__(self, folder, scenario, changes, broker, pack):
        folder.mkdir(exist_ok=True)
        self.scenario = load_scenario(scenario, changes)
        self.experiment = prepare(self.scenario)
        self.folder = ResultFolder(folder, self.experiment, record=False)
        self.runtime = LocalRuntime(self.experiment, folder, broker, pack)
        self.run_loop = RunLoop(self.experiment, self.runtime, self.folder)
        self.run_loop.watchers.append(self)
        self.snapshots = []
        self.stopped = False

    def round_finished(self, snapshot):
        self.snapshots.append(snapshot)

    async def reach(self, round):
        await until(lambda: len(self.snapshots) > round or self.task.done())

    async def inject(self, action, *agents, **keys):
        await self.run_loop.inject(Event.model_validate({"action": action, "agents": list(agents), **keys}))

    def stop(self):
        """Have the run end with its block, as on Ctrl-C."""
        self.stopped = True

    def column(self, field):
        return np.stack([getattr(snapshot, field) for snapshot in self.snapshots])

    def trust(self, neighbor):
        """Each round's trust in one agent, a column for each honest observer."""
        network = self.experiment.network
        return self.column("trusted")[:, network.watched.neighbor == network.numbers[neighbor]]

    @property
    def summary(self):
        return self.run_loop.result().summary() | self.run_loop.troubles()

    @property
    def events(self):
        return [(row["event"], row["agent"]) for row in read_csv(self.folder.path / "events.csv")]

    @property
    def log(self):
        return (self.folder.path / "run.log").read_text()


@asynccontextmanager
async def running(folder, scenario, changes, *, broker="any", pack=None):
    """A run that is under way inside the block, and finished after it."""
    run = LiveRun(folder, scenario, changes, find_mosquitto() if broker == "any" else broker, pack)
    run.task = asyncio.create_task(run.run_loop.run())
    try:
        yield run
        if not run.stopped:
            await asyncio.wait_for(run.task, 240)
    finally:
        run.task.cancel()
        await asyncio.wait([run.task])
    assert "Traceback" not in run.log, run.log


def assert_twins(run):
    twin = simulate(run.scenario, record=True)
    judged = run.column("judged")
    np.testing.assert_allclose(run.column("values"), twin.recording.values, rtol=0, atol=1e-12)
    np.testing.assert_allclose(run.column("scores")[judged], twin.recording.scores[judged], rtol=0, atol=1e-12)
    np.testing.assert_array_equal(run.column("trusted")[judged], twin.recording.trusted[judged])
    np.testing.assert_array_equal(run.column("attacking"), twin.recording.attacking)
    np.testing.assert_allclose(run.column("metrics").T, list(twin.metrics.values()), rtol=0, atol=1e-12)
    assert run.summary["timeouts"] == run.summary["violations"] == {}


async def play(folder, scenario, changes, **options):
    async with running(folder, scenario, changes, **options) as run:
        return run
