"""The client of a program that runs beside a robot's agent, and beside other such programs.

Mosquitto gives a login one connection, so that nobody can take another's place. A robot's sensor therefore has
numbered logins, and each program takes a number. Programs on one machine keep out of each other's way by a claim
that ends with the process. One that is evicted all the same, as from another container, moves to another number.
"""

import asyncio
import errno
import hashlib
import random
import socket
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from ..common.log import part_log
from .client import Client
from .endpoint import Endpoint
from .errors import BrokerError, LoginRefused
from .topics import PROGRAM_NUMBERS, VISITOR_NUMBERS, numbered
from .transport import Handler, Sendable

_AVOID_SECONDS = 60
_PAUSE_SECONDS = 1.0
_POLL_SECONDS = 0.05


class SensorClient:
    """It is made like a `Client`. One that is `visiting` takes a number that the robot's programs leave alone."""

    def __init__(
        self,
        endpoint: Endpoint,
        identity: str,
        handlers: Mapping[str, Handler],
        *,
        visiting: bool,
        on_connection: Callable[[bool], None] = lambda connected: None,
        **options: Any,
    ) -> None:
        self._endpoint = endpoint
        self._user = identity
        self._open = partial(Client, identity=identity, handlers=handlers, **options)
        self._on_connection = on_connection
        self._log = part_log(self._user)
        self._numbers = VISITOR_NUMBERS if visiting else PROGRAM_NUMBERS
        self._number = self._numbers[0]
        self._claim: socket.socket | None = None
        self._lost_at: dict[int, float] = {}
        self._lost = asyncio.Event()
        self._refusal: LoginRefused | None = None
        self._client = self._open(endpoint)
        self._reconnecting: asyncio.Task[None] | None = None

    def __getattr__(self, name: str) -> Any:
        """The rest of a `Transport` is that of its present client."""
        return getattr(self._client, name)

    async def connect(self, patience: float | None = None) -> None:
        """As `Client.connect`."""
        try:
            await self._log_in(patience)
        except BaseException:
            self._release()
            raise
        self._reconnecting = asyncio.create_task(self._stay_connected())

    async def close(self) -> None:
        if self._reconnecting:
            self._reconnecting.cancel()
            await asyncio.wait([self._reconnecting])
        await self._client.close()
        self._release()

    async def deliver(self, topic: str, message: Sendable) -> bool:
        """Raises while its login is refused, as after a removal, since waiting would be in vain."""
        if self._refusal and not self.connected:
            raise self._refusal
        return await self._client.deliver(topic, message)

    async def _stay_connected(self) -> None:
        logged = None
        while True:
            await self._lost.wait()
            self._lost.clear()
            self._lost_at[self._number] = monotonic()
            self._log.warning("lost the broker at %s; reconnecting", self._endpoint.address)
            while not self.connected:
                await asyncio.sleep(_PAUSE_SECONDS * random.uniform(0.5, 1))
                try:
                    await self._log_in(None)
                    self._refusal = None
                except BrokerError as error:
                    self._refusal = error if isinstance(error, LoginRefused) else None
                    if logged != (logged := str(error)):
                        self._log.warning("%s", error)

    async def _log_in(self, patience: float | None) -> None:
        await self._take_number(patience)
        endpoint, login = self._endpoint, numbered(self._user, self._number)
        if endpoint.client_id and self._number == PROGRAM_NUMBERS[0]:  # That broker may know no other.
            login = self._user
        own_id = {"client_id": endpoint.client_id_of(login)}
        if endpoint.username == self._user:
            numbered_login = endpoint.model_copy(update={"username": login, **own_id})
            self._client = self._open(numbered_login, reconnect=False, on_connection=self._connection_changed)
            with suppress(LoginRefused):
                return await self._client.connect(patience)
        # A broker without numbered logins either tells programs apart by their client ids, or not at all.
        self._client = self._open(endpoint.model_copy(update=own_id), on_connection=self._on_connection)
        return await self._client.connect(patience)

    def _connection_changed(self, connected: bool) -> None:
        if not connected:
            self._lost.set()
        self._on_connection(connected)

    async def _take_number(self, patience: float | None) -> None:
        self._release()
        since, warned = monotonic(), False
        busy = f"other programs on this machine have all {len(self._numbers)} logins of {self._user!r}"
        order = sorted(self._numbers, key=lambda number: max(self._lost_at.get(number, -1e9), since - _AVOID_SECONDS))
        while not any(map(self._try_to_claim, order)):
            if patience is not None and monotonic() - since > patience:
                raise BrokerError(f"{busy}.")
            if not warned and (warned := monotonic() - since > _PAUSE_SECONDS):
                self._log.warning("%s; waiting for one to end", busy)
            await asyncio.sleep(_POLL_SECONDS)

    def _try_to_claim(self, number: int) -> bool:
        """The claim is the name of an abstract socket, which needs no file and no rights. Only Linux has those."""
        if sys.platform == "linux":
            place = f"{self._endpoint.url} {self._endpoint.mesh} {numbered(self._user, number)}"
            try:
                self._claim = socket.socket(socket.AF_UNIX)
                self._claim.bind(f"\0trustmesh-{hashlib.sha256(place.encode()).hexdigest()}")
            except OSError as error:  # A sandbox may allow no such socket. The program then goes without a claim.
                self._release()
                if error.errno == errno.EADDRINUSE:
                    return False
        self._number = number
        return True

    def _release(self) -> None:
        if self._claim:
            self._claim.close()
        self._claim = None
