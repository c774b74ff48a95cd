"""Gets a saved change to the running brokers and the robots, and finds out who has taken it."""

import asyncio
from collections.abc import Collection, Mapping
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from pathlib import Path

from ...broker import Endpoint
from ...broker.client import Client
from ...broker.dial import open_client
from ...broker.errors import BadMessage, BrokerError, LoginRefused
from ...broker.messages import Membership, Status
from ...broker.mosquitto import CONFIG_FILE, find_mosquitto
from ...broker.reloader import reload
from ...broker.signing import public_key
from ...broker.topics import FLEET
from ...broker.transport import Handler, Transport
from ...common.troubles import Code

_CONNECT_SECONDS = 3
_QUIET_SECONDS = 5
_RETAINED_SECONDS = 1  # Retained statuses come some time after the answer to the subscription.
_POLL_SECONDS = 0.05
_RETRY_SECONDS = 0.3


class Answer(Enum):
    CONFIRMED = auto()
    OFF = auto()
    TOO_OLD = auto()
    IGNORES_SETTINGS = auto()
    REFUSES_SETTINGS = auto()
    PENDING = auto()


async def signal_local_broker(folder: Path) -> str | None:
    """Have a Mosquitto that runs in `folder` reload, also if it has no reloader, or say why not. Linux only."""
    if local := _mosquitto_in(folder):
        with suppress(OSError):  # It may have ended, or be another user's.
            return await reload(*local, folder / CONFIG_FILE)
    return None


def _mosquitto_in(folder: Path) -> tuple[int, Path | None] | None:
    """Its process id, and a program to try its files with."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").samefile(folder) and (process / "comm").read_bytes() == b"mosquitto\n":
                return int(process.name), Path(found).absolute() if (found := find_mosquitto()) else None
    return None


async def deliver(login: Endpoint, orders: Mapping[str, Membership], seconds: float) -> list[BrokerError | None]:
    """To all brokers at once. Returns what went wrong at each.

    One that refuses `login` gets so many `seconds` to reload. One of several that does not answer gets only a few.
    """
    patience = _CONNECT_SECONDS if login.has_several else max(_CONNECT_SECONDS, seconds / 2)

    async def hand_to(broker: Endpoint) -> BrokerError | None:
        client = open_client(broker, FLEET, {}, retains=True)  # A signed one publishes the roster by itself.
        try:
            await _connect_once_reloaded(client, patience, seconds if broker.username == FLEET else 0)
        except BrokerError as error:
            return error
        for name, order in () if broker.is_signed else orders.items():
            client.publish(broker.topics.membership(name), order, retain=True)
        await client.close()
        return None

    return await asyncio.gather(*map(hand_to, login.each))


async def wait_until_known(login: Endpoint, user: str, seconds: float) -> None:
    """Quietly, until each broker that answers takes a robot's new login and has its key in the roster, or that long."""
    key = login.signing_key and public_key(login.signing_key).encode()

    async def ask(broker: Endpoint) -> None:
        listed = asyncio.Event()
        handlers = {broker.topics.members: lambda roster: listed.set() if key in roster else None} if key else {}
        client = Client(broker.model_copy(update={"allow_open": True}), user, handlers, reconnect=False)
        with suppress(BrokerError):  # The robot will say what is wrong.
            await _connect_once_reloaded(client, _CONNECT_SECONDS, seconds)
            try:
                if key:
                    await listed.wait()
            finally:
                await client.close()

    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await asyncio.gather(*map(ask, login.each))


async def collect_answers(
    login: Endpoint, orders: Mapping[str, Membership], concerned: Collection[str], seconds: float, new_settings: bool
) -> dict[str, Answer]:
    """Waits that long for those concerned that are running.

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

    def answers() -> dict[str, Answer]:
        may_yet_speak = clock() - since < (_QUIET_SECONDS if _lacks_wills(login) else _RETAINED_SECONDS)
        known = {name: _answer(statuses.get(name), orders[name]) for name in concerned}
        return known | {name: Answer.PENDING for name in concerned if may_yet_speak and name not in statuses}

    clock = asyncio.get_running_loop().time
    client = open_listener(login, {topics.status(name): partial(keep, name) for name in concerned})
    try:
        await client.connect(max(_CONNECT_SECONDS, seconds / 2))
    except BrokerError:
        return dict.fromkeys(concerned, Answer.PENDING)
    since = clock()
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while Answer.PENDING in answers().values():  # noqa: ASYNC110
                    await asyncio.sleep(_POLL_SECONDS)
    finally:
        await client.close()
    return answers()


def open_listener(login: Endpoint, handlers: Mapping[str, Handler]) -> Transport:
    """For statuses."""
    return open_client(login, FLEET, handlers, live_only=handlers if _lacks_wills(login) else ())


def _lacks_wills(login: Endpoint) -> bool:
    """A retained status may then be that of a robot that has died, and only silence shows that one is off."""
    return login.is_signed or login.has_several


async def _connect_once_reloaded(client: Transport, patience: float, seconds: float) -> None:
    clock = asyncio.get_running_loop().time
    give_up = clock() + seconds
    while True:
        try:
            return await client.connect(patience)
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
