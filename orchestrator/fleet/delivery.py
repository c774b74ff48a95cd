"""Gets a saved change to the running broker and the robots, and finds out who has taken it."""

import asyncio
from collections.abc import Collection, Mapping
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from pathlib import Path

from ...broker import Endpoint
from ...broker.client import Client
from ...broker.errors import BadMessage, LoginRefused
from ...broker.messages import Membership, Status
from ...broker.mosquitto import CONFIG_FILE, find_mosquitto
from ...broker.reloader import reload
from ...broker.topics import FLEET
from ...common.troubles import Code

_CONNECT_SECONDS = 3
_POLL_SECONDS = 0.05
_RETRY_SECONDS = 0.3


class Answer(Enum):
    CONFIRMED = auto()
    OFF = auto()
    TOO_OLD = auto()
    IGNORES_SETTINGS = auto()
    REFUSES_SETTINGS = auto()
    PENDING = auto()


def signal_local_broker(folder: Path) -> str | None:
    """Have a Mosquitto that runs in `folder` reload, also if it has no reloader, or say why not. Linux only."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").samefile(folder) and (process / "comm").read_bytes() == b"mosquitto\n":
                program = Path(found).absolute() if (found := find_mosquitto()) else None
                return asyncio.run(reload(int(process.name), program, folder / CONFIG_FILE))
    return None


async def deliver(
    login: Endpoint, orders: Mapping[str, Membership], concerned: Collection[str], seconds: float, new_settings: bool
) -> dict[str, Answer]:
    """Waits that long for the broker to accept `login`, and as long again for those concerned that are running.

    An agent repeats an order's revision at once, but tries its settings at the end of the round. So while those
    are new, only a status from a later round confirms them.
    """
    topics, statuses, heard_in = login.topics, dict[str, Status](), dict[str, int]()

    def keep(name: str, payload: bytes) -> None:
        with suppress(BadMessage):
            status = Status.decode(payload)
            is_trying = new_settings and status.state == "running" and status.membership == orders[name].revision
            if is_trying and heard_in.setdefault(name, status.round) == status.round:
                status.membership = None
            statuses[name] = status

    def publish(connected: bool) -> None:
        for name, order in orders.items() if connected else ():
            client.publish(topics.membership(name), order, retain=True)

    def answers() -> dict[str, Answer]:
        return {name: _answer(statuses.get(name), orders[name]) for name in concerned}

    handlers = {topics.status(name): partial(keep, name) for name in concerned}
    client = Client(login, FLEET, handlers, retains=True, on_connection=publish)
    await _connect_once_reloaded(client, seconds)
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while Answer.PENDING in answers().values():  # noqa: ASYNC110
                    await asyncio.sleep(_POLL_SECONDS)
    finally:
        await client.close()
    return answers()


async def _connect_once_reloaded(client: Client, seconds: float) -> None:
    clock = asyncio.get_running_loop().time
    give_up = clock() + seconds
    while True:
        try:
            return await client.connect(max(_CONNECT_SECONDS, seconds / 2))
        except LoginRefused:
            if clock() >= give_up:
                raise
            await asyncio.sleep(_RETRY_SECONDS)


def _answer(status: Status | None, order: Membership) -> Answer:
    ignores_settings = order.settings and status and status.version is None
    if status is None or status.state in ("offline", "done"):
        return Answer.IGNORES_SETTINGS if ignores_settings else Answer.OFF
    if status.membership != order.revision:
        return Answer.TOO_OLD if status.value is None else Answer.PENDING
    if order.settings and Code.BAD_SETTINGS in (status.troubles or ()):
        return Answer.REFUSES_SETTINGS
    return Answer.IGNORES_SETTINGS if ignores_settings else Answer.CONFIRMED
