"""What a live run calls on a Dask worker, through `Client.run`. Dask never repeats such a call, as it does a task.

The agents are children of a supervisor, not threads of the worker. The supervisor ends them and removes its folder
when the worker dies, when the run closes, or when the run has not been heard for the length of a lease.

Orders hold passwords, so they arrive sealed with a key that never leaves the worker. No level of Dask's logging, and
no scheduler, can show them.
"""

import asyncio
import pickle
import time
from contextlib import suppress
from typing import NamedTuple

from nacl.public import PrivateKey, SealedBox

from .host import ThisHost

_LEASE_SECONDS = 30
_LISTEN_SECONDS = 4
_MAX_LOG_BYTES = 2**20
_REACH_SECONDS = 8


class News(NamedTuple):
    exits: list[tuple[str, int]]
    log: bytes


class _Guest:
    """One run on this worker."""

    def __init__(self) -> None:
        self.key = PrivateKey.generate()
        self.host = ThisHost(self._note_exit, self._note_log)
        self.has_exits = asyncio.Event()
        self._exits: list[tuple[str, int]] = []
        self._log = b""

    def take_news(self) -> News:
        news, self._exits, self._log = News(self._exits, self._log), [], b""
        self.has_exits.clear()
        return news

    def renew_lease(self) -> None:
        self.host.tell(order="lease", seconds=_LEASE_SECONDS)

    def _note_exit(self, part: str, status: int) -> None:
        self._exits.append((part, status))
        self.has_exits.set()

    def _note_log(self, text: bytes) -> None:
        self._log = (self._log + text)[-_MAX_LOG_BYTES:]


_guests: dict[str, _Guest] = {}


async def open_host(token: str, agents: int, modules: dict[str, bytes]) -> tuple[str, bytes]:
    """Returns its scratch folder, and the key to seal orders with."""
    guest = _Guest()
    await guest.host.open(agents, modules)
    guest.renew_lease()
    _guests[token] = guest
    later = asyncio.get_running_loop().call_later  # The run may still come for the last news.
    guest.host.ended.add_done_callback(lambda _: later(_LISTEN_SECONDS, _guests.pop, token))
    return str(guest.host.scratch), bytes(guest.key.public_key)


def occupy(token: str) -> None:
    """A task that lasts as long as the run, so that a cluster which retires idle workers keeps this one."""
    from distributed import secede

    secede()  # Other jobs may have its thread.
    while token in _guests:
        time.sleep(1)


async def why_unreachable(host: str, port: int) -> str | None:
    try:
        _, writer = await asyncio.wait_for(asyncio.open_connection(host, port), _REACH_SECONDS)
    except OSError as error:
        return str(error) or "it does not answer"
    writer.close()
    return None


async def pass_orders(token: str, sealed: bytes) -> None:
    guest = _guests[token]
    for order in pickle.loads(SealedBox(guest.key).decrypt(sealed)):
        if "file" in order:
            (guest.host.scratch / order["file"]).write_bytes(order["content"])
        else:
            guest.host.tell(**order)


async def listen_to_host(token: str) -> News:
    guest = _guests[token]
    guest.renew_lease()
    with suppress(TimeoutError):
        await asyncio.wait_for(guest.has_exits.wait(), _LISTEN_SECONDS)
    return guest.take_news()


async def close_host(token: str) -> News:
    if not (guest := _guests.get(token)):
        return News([], b"")
    await guest.host.close()
    return guest.take_news()
