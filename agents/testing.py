"""A pytest fixture for your own integration tests. Load it with `pytest_plugins = ["trustmesh.agents.testing"]`."""

import subprocess
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pytest

from ..broker import Endpoint
from ..broker.access import open_accounts
from ..broker.local import USING_EMBEDDED, configure_local_broker, why_mosquitto_fails
from ..broker.mosquitto import find_mosquitto
from ..broker.topics import agent_user, sensor_user
from ..common.validation import validate
from .config import AgentConfig


class LocalMesh:
    """A real broker on loopback, with a login for each agent and for its sensor. `local_mesh` makes and starts one.

    The broker is Mosquitto with access rules if that is installed and starts, and otherwise the embedded one, which the
    agent-only install gets with `pip install iotcore`.
    """

    def __init__(self, links: Iterable[tuple[str, str]], folder: Path) -> None:
        self._neighbors: dict[str, list[str]] = {}
        for first, second in links:
            self._neighbors.setdefault(first, []).append(second)
            self._neighbors.setdefault(second, []).append(first)
        accounts = open_accounts("test", self._neighbors, sensors=True)
        if (mosquitto := find_mosquitto()) and (failure := why_mosquitto_fails(mosquitto, folder)):
            warnings.warn(f"{failure} {USING_EMBEDDED}", stacklevel=2)
            mosquitto = None
        self._broker = configure_local_broker(folder, "test", accounts, mosquitto)
        self._process: subprocess.Popen[bytes] | None = None

    def config(self, name: str, value: Any = None, **keys: Any) -> AgentConfig:
        """A field config for one agent, with a period of 0.02 s. `keys` are further keys of `agent.toml`."""
        table = {"name": name, "neighbors": self._neighbors[name], "value": value, "period": 0.02, **keys}
        return validate(AgentConfig, {"broker": self._broker.endpoint(agent_user(name)), **table}, f"agent {name!r}")

    def sensor_login(self, name: str) -> Endpoint:
        """The login of this agent's sensor, with its `host`, `port`, `mesh`, `username` and `password`."""
        return self._broker.endpoint(sensor_user(name))

    def start_broker(self) -> None:
        """Start the broker again after `stop_broker`, and wait until it listens."""
        self.stop_broker()
        self._process = self._broker.start()

    def stop_broker(self) -> None:
        """Kill the broker, to test an outage."""
        if self._process:
            self._process.kill()
            self._process.wait()


@pytest.fixture
def local_mesh(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[[Iterable[tuple[str, str]]], LocalMesh]]:
    """A pytest fixture, which `pytest_plugins = ["trustmesh.agents.testing"]` loads.

    Call it with pairs of neighbors, as in `local_mesh([("a", "b")])`, to get a `LocalMesh`. Its broker stops when the
    test ends.
    """
    with ExitStack() as cleanup:

        def start(links: Iterable[tuple[str, str]]) -> LocalMesh:
            mesh = LocalMesh(links, tmp_path_factory.mktemp("mesh"))
            cleanup.callback(mesh.stop_broker)
            mesh.start_broker()
            return mesh

        yield start
