"""Keeps a running Mosquitto in step with its folder: it has it reload, and hands it the fleet's standing orders.

Mosquitto takes the place of the process that starts it, so signals and the exit status are its own and it cannot be
orphaned. The reloader is its child, and leaves when it finds that it has another parent.

The broker stores nothing, or it would also bring back the statuses of robots that are long gone. The orders come
from the roster instead, at each start and after each change. For a signed fleet they are the signed roster itself.
"""

import asyncio
import hashlib
import os
import signal
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NoReturn

from ..common.errors import InputError
from ..common.files import read_bytes, read_toml
from ..common.log import RateLimitedLog, log_to_stderr, part_log
from ..common.validation import validate
from .client import Client
from .endpoint import Endpoint
from .messages import MAX_PACKET_BYTES
from .mosquitto import ACL_FILE, PASSWORD_FILE, read_listeners
from .roster import MEMBERS_FILE, ROSTER_FILE, Roster
from .topics import RELAY
from .transport import Raw, Sendable
from .trial import why_cannot_load

RELAY_FILE = "relay.toml"

_WATCHED = (PASSWORD_FILE, ACL_FILE, ROSTER_FILE, MEMBERS_FILE, RELAY_FILE, "server.pem", "server.key")
_POLL_SECONDS = 0.2
_CONNECT_SECONDS = 15
_FAREWELL_SECONDS, _READING_SECONDS = 3, 0.3
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_log = part_log("broker")


def become_mosquitto(program: Path, config: Path) -> NoReturn:
    os.chdir(config.parent)
    command = [str(program), "-c", config.name]
    if sys.platform == "win32":  # There is no signal to reload, and exec would leave Mosquitto in the background.
        sys.exit(subprocess.call(command))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until Mosquitto has its own handler, a reload would kill it.
    arguments = [str(os.getpid()), str(program), config.name, _fingerprint(Path(config.name))]
    # In a session of its own, so that Ctrl-C is for Mosquitto alone.
    subprocess.Popen([sys.executable, "-Pm", __name__, *arguments], start_new_session=True)
    os.execv(program, command)


def _fingerprint(config: Path) -> str:
    marks = []
    for file in (config, *map(config.with_name, _WATCHED)):
        with suppress(OSError):
            stat = file.stat()
            marks.append((file.name, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:16]


async def reload(mosquitto: int, program: Path | None, config: Path) -> str | None:
    """Have that process load its files again, or say why not.

    Mosquitto 2.1 exits on a bad line, and 2.0 goes on with the rules up to it. So another Mosquitto tries them first.
    """
    before = _fingerprint(config)
    if program and (problem := await asyncio.to_thread(why_cannot_load, program, config)):
        return problem
    with suppress(OSError, InputError):  # A removal must not wait for this.
        async with asyncio.timeout(_FAREWELL_SECONDS):
            await _tell_the_removed(config)
    if _fingerprint(config) != before:
        return "its files are still changing."
    os.kill(mosquitto, signal.SIGHUP)
    return None


async def _tell_the_removed(config: Path) -> None:
    """Afterward the broker would only refuse them, as it does a wrong password."""
    roster = Roster.read(config.with_name(ROSTER_FILE))
    if removed := roster.robots.keys() - roster.links.keys():
        await _publish(roster, removed, config)
        await asyncio.sleep(_READING_SECONDS)


async def _watch(mosquitto: int, program: Path, config: Path, loaded: str) -> None:
    seen, relaying = loaded, asyncio.create_task(_relay_orders(config))
    needed = [name for name in (config.name, PASSWORD_FILE, ACL_FILE) if os.access(name, os.R_OK)]
    while os.getppid() == mosquitto:
        earlier, seen = seen, _fingerprint(config)
        if seen == earlier != loaded:  # Changed, and no longer being written.
            loaded = seen
            if unreadable := [name for name in needed if not os.access(name, os.R_OK)]:
                _log.warning("not reloading, which would lock everyone out: cannot read %s", ", ".join(unreadable))
            elif problem := await reload(mosquitto, program, config):
                _log.warning("not reloading, so the old logins and rules still hold: %s", problem)
            else:
                _log.info("its files have changed; reloading")
                relaying.cancel()
                relaying = asyncio.create_task(_relay_orders(config))
        await asyncio.sleep(_POLL_SECONDS)


async def _relay_orders(config: Path) -> None:
    warnings = RateLimitedLog(_log.warning)
    while os.access(file := config.with_name(ROSTER_FILE), os.F_OK):
        try:
            return await _publish(roster := Roster.read(file), roster.robots, config)
        except (OSError, InputError) as error:
            warnings.add("could not publish the fleet's orders", error)
            await asyncio.sleep(1)
    return None


async def _publish(roster: Roster, names: Collection[str], config: Path) -> None:
    keys = validate(Endpoint, read_toml(config.with_name(RELAY_FILE)).get("broker", {}), RELAY_FILE)
    files = {key: str(config.parent / file) for key, file in keys if key.endswith("_file") and file}
    login = keys.model_copy(update=files)
    topics, orders = login.topics, dict[str, Sendable]()
    if roster.is_signed:
        orders[wanted := topics.members] = Raw(read_bytes(config.with_name(MEMBERS_FILE), MAX_PACKET_BYTES))
    else:
        wanted = topics.membership(None)
        orders |= {topics.membership(name): order for name, order in roster.orders().items() if name in names}
    unheard, all_heard = set(orders), asyncio.Event()

    def hear(topic: str, payload: bytes) -> None:
        if payload == orders[topic].encode():
            unheard.discard(topic)
        if not unheard:
            all_heard.set()

    # The name that robots use may not lead here, as in a container.
    port, bind = next(iter(read_listeners(config)), (login.port, "0.0.0.0"))
    handlers = {topic: partial(hear, topic) for topic in orders}
    via = _LOOPBACK_OF.get(bind, bind), port
    client = Client(login, RELAY, handlers, filters=[wanted], retains=True, via=via)
    await client.connect(_CONNECT_SECONDS)
    try:
        for topic in list(unheard):
            client.publish(topic, orders[topic], retain=True)
        await asyncio.wait_for(all_heard.wait(), _CONNECT_SECONDS)
    finally:
        await client.close()


if __name__ == "__main__":
    log_to_stderr()
    asyncio.run(_watch(int(sys.argv[1]), Path(sys.argv[2]), Path(sys.argv[3]), sys.argv[4]))
