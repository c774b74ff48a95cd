"""A testbed whose agents run on the workers of a Dask cluster. The broker and the trust service stay here.

An agent is started on one worker and never on another, so it cannot run twice. The agents of a lost worker count as
killed. Without its scheduler a worker shuts down, so a lost scheduler ends the run.
"""

import asyncio
import ipaddress
import socket
from collections import Counter
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from ...common.errors import InputError
from ..cluster import connect, new_client, quietly, threads_by_worker
from ..scenario import Experiment
from ..scenario.sources import loose_code
from .broker_choice import Broker
from .host import Host
from .local import LocalRuntime
from .runtime import Loss, RunFailed
from .worker_host import WorkerHost

_SCHEDULER_SECONDS = 5


class Cluster(NamedTuple):
    """What a run needs to know of it before anything is written."""

    scheduler: str
    threads: dict[str, int]
    """By worker. A worker that comes later gets no agents."""
    routes: dict[str, str]
    """The address of this machine under which each worker finds the run's own broker. Empty if there is none."""

    @classmethod
    def survey(cls, scheduler: str, broker: Broker, warn: Callable[[str], None]) -> Self:
        with connect(scheduler) as client:
            threads = dict(sorted(threads_by_worker(client).items()))
        if not threads:
            raise InputError(f"the Dask cluster at {scheduler} has no workers yet. Start the run once they are there.")
        routes = {} if isinstance(broker, list) else {worker: _own_address(worker) for worker in threads}
        if outward := sorted({route for route in routes.values() if not ipaddress.ip_address(route).is_loopback}):
            if broker is None:
                raise InputError("workers on other machines need Mosquitto here, or a running broker as --broker URL.")
            warn(f"for the workers, Mosquitto also listens on {' and '.join(outward)}, with passwords but without TLS.")
        return cls(scheduler, threads, routes)


class DaskRuntime(LocalRuntime):
    patience = 60

    def __init__(
        self, experiment: Experiment, results: Path, broker: Broker, agents_per_process: int | None, cluster: Cluster
    ) -> None:
        super().__init__(experiment, results, broker, agents_per_process)
        self._cluster = cluster
        self._also_listen_on = sorted(set(cluster.routes.values()))
        self._workers: dict[str, WorkerHost] = {}
        self._losses: list[Loss] = []
        self._connection = AsyncExitStack()

    async def open(self) -> None:
        await super().open()
        cluster = self._cluster
        self._connection.enter_context(quietly())
        try:
            self._client: Any = await new_client(cluster.scheduler, asynchronous=True)
        except OSError as error:
            raise RunFailed(f"lost the Dask scheduler at {cluster.scheduler}.") from error
        self._connection.push_async_callback(self._disconnect)
        self._workers = {
            address: WorkerHost(
                self._client, address, cluster.routes.get(address), self._on_exit, self._log, self._on_loss
            )
            for address in cluster.threads
        }
        self.label += f", from {len(self._workers):,} Dask worker{'s' * (len(self._workers) > 1)}"

    async def launch(self) -> None:
        packs, modules = self._deal(), loose_code(self._experiment.portable.model_dump())
        agents = Counter(host for host, pack in packs for _ in pack)
        opening = (host.open(agents[host], modules, self._nodes) for host in self._workers.values())
        for outcome in await asyncio.gather(*opening, return_exceptions=True):  # None may be left half open.
            if outcome:
                raise outcome
        await super().launch()

    async def close(self) -> None:
        try:
            async with self._connection:
                await asyncio.gather(*(host.close() for host in self._workers.values()))
        finally:
            await super().close()

    def take_losses(self) -> list[Loss]:
        losses, self._losses = self._losses, []
        return losses

    def _cores(self) -> list[Host]:
        """A worker's threads count as its cores. Workers take turns, so that a small network spreads too."""
        by_worker = ([host] * self._cluster.threads[address] for address, host in self._workers.items())
        return list(filter(None, chain.from_iterable(zip_longest(*by_worker))))

    async def _on_loss(self, worker: WorkerHost) -> None:
        try:
            await asyncio.wait_for(self._client.nthreads(), _SCHEDULER_SECONDS)
        except Exception:
            self._failure = self._failure or f"lost the Dask scheduler at {self._cluster.scheduler}."
            for other in self._workers.values():
                other.is_lost = True
        else:
            agents = [name for host, pack in self._deal() if host is worker for name in pack]
            self._losses.append(Loss(agents, f"the Dask worker {worker.address} is lost"))

    async def _disconnect(self) -> None:
        with suppress(OSError):
            await asyncio.wait_for(self._client.close(), _SCHEDULER_SECONDS)


def _own_address(worker: str) -> str:
    """The address from which this machine would send to it. Connecting a datagram socket sends nothing."""
    try:
        family, kind, _, _, place = socket.getaddrinfo(urlsplit(worker).hostname, 9, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, kind) as probe:
            probe.connect(place)
            return probe.getsockname()[0]
    except OSError as error:
        raise InputError(
            f"this machine has no route to the Dask worker {worker} ({error.strerror}), so it cannot be the broker. "
            "Give a --broker that both can reach."
        ) from error
