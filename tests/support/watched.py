"""A real fleet on Mosquitto, in a thread of its own, for tests that watch it from outside."""

import asyncio
import re
import signal
import subprocess
from contextlib import contextmanager
from threading import Thread
from types import SimpleNamespace

from support import wait_until
from support.deployed import started
from support.field import FLOW, TOPICS, save
from support.live import mosquitto
from trustmesh.agents import Agent
from trustmesh.agents.config import ConfigFile
from trustmesh.broker.client import Client
from trustmesh.broker.topics import agent_user


class WatchedFleet:
    """`scores` overrides what a sensor gives, by observer and neighbor. `config` is the operator's file."""

    def __init__(self, mesh, folder, loop):
        self.mesh, self.folder, self.scores, self.agents = mesh, folder, {}, {}
        self.config = save(ConfigFile(broker=mesh._broker.endpoint("operator")), folder / "operator.toml")
        self._loop = loop

    def start(self, name, value, **keys):
        config = self.mesh.config(name, value, protocol=FLOW, period=0.05, **keys)
        self.agents[name] = Agent(config, sensor=lambda neighbor, value: self.scores.get((name, neighbor), 0.8))
        self._run(self.agents[name].start())

    def stop(self, name):
        self._run(self.agents.pop(name).stop())

    def leave_status(self, name, status):
        """Publish it once, retained and with no will, under that robot's own login."""

        async def publish():
            client = Client(self.mesh._broker.endpoint(agent_user(name)), agent_user(name), {})
            await client.connect(30)
            client.publish(TOPICS.status(name), status, retain=True)
            await client.close()

        self._run(publish())

    def settle_on(self, mean, names):
        wait_until(lambda: all(abs(self.agents[name].value[0] - mean) < 1e-6 for name in names))

    @contextmanager
    def dashboard(self, *options):
        terminal = self.folder / "terminal.txt"
        command = ["status", "--config", self.config, "--dashboard-port=0", *options]
        with terminal.open("w") as printed, started(*command, stdout=printed, stderr=subprocess.STDOUT) as process:

            def press_ctrl_c():
                process.send_signal(signal.SIGINT)
                return process.wait(30)

            url = wait_until(lambda: re.search(r"Watch the fleet at (\S+) ", terminal.read_text()))[1]
            yield SimpleNamespace(url=url, press_ctrl_c=press_ctrl_c)
        assert "Traceback" not in terminal.read_text(), terminal.read_text()

    def _run(self, work):
        asyncio.run_coroutine_threadsafe(work, self._loop).result(60)


@contextmanager
def watched_fleet(local_mesh, folder, links, inputs):
    mosquitto()
    loop = asyncio.new_event_loop()
    fleet = WatchedFleet(local_mesh(links), folder, loop)
    (thread := Thread(target=loop.run_forever)).start()
    try:
        for name, value in inputs.items():
            fleet.start(name, value)
        yield fleet
    finally:
        try:
            for name in list(fleet.agents):
                fleet.stop(name)
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()
