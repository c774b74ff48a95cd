"""A Dask worker as a host of agents, seen from the orchestrator. `on_worker` is the other end."""

import asyncio
import pickle
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

from nacl.public import PublicKey, SealedBox

from ...broker import Endpoint
from ...common.errors import InputError
from ...common.files import MAX_SETTINGS_BYTES, read_bytes
from . import on_worker
from .host import SUPERVISOR, OnExit
from .runtime import RunFailed

if TYPE_CHECKING:
    from distributed import Client

_ANSWER_SECONDS = 20  # Less than the lease, so a worker is given up before its agents end by themselves.
_GOODBYE_SECONDS = 8

Answer = TypeVar("Answer")


class WorkerHost:
    """`broker_host` replaces the host in a login's URL. `on_loss` is awaited once, when the worker is given up."""

    def __init__(
        self,
        client: "Client",
        address: str,
        broker_host: str | None,
        on_exit: OnExit,
        log: Callable[[bytes], object],
        on_loss: Callable[["WorkerHost"], Awaitable[None]],
    ) -> None:
        self.address = address
        self.is_lost = False
        self._client = client
        self._broker_host = broker_host
        self._on_exit, self._log, self._on_loss = on_exit, log, on_loss
        self._token = secrets.token_hex(8)
        self._orders = asyncio.Queue[dict[str, Any]]()
        self._files: set[str] = set()
        self._tasks: list[asyncio.Task[None]] = []

    async def open(self, agents: int, modules: dict[str, bytes], brokers: list[Endpoint]) -> None:
        """Raises `RunFailed` if agents could not work there."""
        try:
            for broker in map(self._addressed, brokers):
                if why := await self._call(on_worker.why_unreachable, broker.host, broker.port):
                    raise RunFailed(
                        f"the Dask worker {self.address} cannot reach the broker at {broker.address} ({why}). "
                        "Open that port to it, or give a --broker that it can reach."
                    )
            scratch, key = await self._call(on_worker.open_host, self._token, agents, modules)
        except RunFailed:
            raise
        except Exception as error:
            why = str(error) or "it does not answer"
            raise RunFailed(f"the Dask worker {self.address} cannot start agents: {why}") from error
        self.scratch, self._box = Path(scratch), SealedBox(PublicKey(key))
        self._occupation = self._client.submit(
            on_worker.occupy, self._token, key=f"trustmesh-run-{self._token}", workers=[self.address]
        )
        self._tasks = [asyncio.create_task(self._until_lost(step)) for step in (self._send, self._listen)]

    def tell(self, **order: Any) -> None:
        self._orders.put_nowait(order)

    def adapt(self, login: Endpoint) -> Endpoint:
        files = {key: path for key, path in login if key.endswith("_file") and path}
        for key in files.keys() - self._files:  # All agents of a run have the same ones.
            self._files.add(key)
            try:
                self.tell(file=key, content=read_bytes(Path(files[key]), MAX_SETTINGS_BYTES))
            except InputError as error:
                raise RunFailed(str(error)) from error
        return self._addressed(login).model_copy(update={key: str(self.scratch / key) for key in files})

    async def close(self) -> None:
        """A worker that does not hear this ends its agents when their lease runs out."""
        for task in self._tasks:
            task.cancel()
        if not self.is_lost:
            with suppress(Exception):
                self._log((await asyncio.wait_for(self._call(on_worker.close_host, self._token), _GOODBYE_SECONDS)).log)

    def _addressed(self, login: Endpoint) -> Endpoint:
        if not (host := self._broker_host):
            return login
        place = f"[{host}]:{login.port}" if ":" in host else f"{host}:{login.port}"
        return login.model_copy(update={"url": urlsplit(login.url)._replace(netloc=place).geturl()})

    async def _send(self) -> None:
        orders = [await self._orders.get()]
        orders += (self._orders.get_nowait() for _ in range(self._orders.qsize()))
        await self._call(on_worker.pass_orders, self._token, self._box.encrypt(pickle.dumps(orders)))

    async def _listen(self) -> None:
        exits, log = await self._call(on_worker.listen_to_host, self._token)
        self._log(log)
        for part, status in exits:
            if part == SUPERVISOR:
                raise ChildProcessError(f"{part} has ended")
            self._on_exit(part, status)

    async def _until_lost(self, step: Callable[[], Awaitable[None]]) -> None:
        """No call is tried again, since an order that may have arrived must not arrive twice."""
        try:
            while not self.is_lost:
                await step()
        except Exception as error:
            if not self.is_lost:
                self.is_lost = True
                self._log(f"lost the Dask worker {self.address}: {str(error) or 'it does not answer'}\n".encode())
                await self._on_loss(self)

    async def _call(self, function: Callable[..., Awaitable[Answer]], *arguments: Any) -> Answer:
        call: Any = self._client.run(function, *arguments, workers=[self.address], asynchronous=True)
        return (await asyncio.wait_for(call, _ANSWER_SECONDS))[self.address]
