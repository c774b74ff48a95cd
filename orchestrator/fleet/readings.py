"""A reading as an operator types it, and its way to a robot."""

import asyncio
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from time import monotonic

from ...agents.config import AgentConfig
from ...broker import BrokerError, Endpoint
from ...broker.dial import open_sensor
from ...broker.errors import BadMessage
from ...broker.messages import Input, Reading, Status
from ...common.errors import InputError
from ...common.troubles import Code
from .delivery import open_listener

Numbers = list[float] | None
Typed = Numbers | dict[str, Numbers]
"""None withdraws a reading."""

_NAME = re.compile(r"([^\s,=]+)\s*=")
_ROUNDS_TO_SHOW = 2
_CLOCK_SLACK = 0.01
_RETRY_SECONDS = 0.1


def parse_reading(words: Sequence[str]) -> Typed:
    """`21.5`, `1.5 -2`, `none`, or any of those by name, as in `heat=21 place=1.5,-2`."""
    text = " ".join(words)
    bare, *named = _NAME.split(text)
    try:
        if not named:
            return _numbers(bare)
        table = dict(zip(named[::2], map(_numbers, named[1::2]), strict=True))
        if not bare.strip() and 2 * len(table) == len(named):
            return table
    except ValueError:
        pass
    raise InputError(
        f"{text!r:.80}: expected a number, one for each dimension as in `1.5 -2`, `none`, or each quantity once, as in "
        "`heat=21 heading=350`."
    )


def _numbers(text: str) -> Numbers:
    if (text := text.strip(" ,").strip("[] ")).lower() == "none":
        return None
    numbers = [float(word) for word in re.split(r"\s*,\s*|\s+", text)]
    if not all(map(math.isfinite, numbers)):
        raise ValueError(text)
    return numbers


def checked_reading(typed: Typed, config: AgentConfig) -> Mapping[str, Numbers]:
    """By quantity. Raises an `InputError` unless a robot with this config takes all of it."""
    if not config.runs_free:
        raise InputError(f"the {config.protocol.update} update cannot follow a reading. That needs flow or admm.")
    table = config.layout.by_name(typed)
    for name, numbers in table.items():
        if numbers is not None or name not in config.layout.quantities:
            config.layout.coordinates(name, numbers[0] if numbers and not numbers[1:] else numbers)
    return table


class NotTaken(BrokerError):
    """The message follows the robot's name."""


async def give_reading(
    name: str, message: Input, table: Mapping[str, Numbers], sensor: Endpoint, watcher: Endpoint, seconds: float
) -> Status:
    """Returns the status which shows that the robot has `table`. Each of the three steps may take `seconds`.

    The `sensor` login sends the message, and the `watcher` may read statuses.
    """
    statuses = asyncio.Queue[Status]()

    def keep(payload: bytes) -> None:
        with suppress(BadMessage):
            statuses.put_nowait(Status.decode(payload))

    listener = open_listener(watcher, {watcher.topics.status(name): keep})
    sender = open_sensor(sensor, name, {}, visiting=True)
    try:
        await sender.connect(seconds)
        await listener.connect(seconds)
        _check_release(await _running(statuses, seconds), message)
        while not statuses.empty():
            statuses.get_nowait()
        sent_at = monotonic()
        async with asyncio.timeout(seconds):
            while not await sender.deliver(sensor.topics.input(name), message):  # noqa: ASYNC110
                await asyncio.sleep(_RETRY_SECONDS)
            status = first = await statuses.get()
            while not _shows(status, table, message.weight, monotonic() - sent_at):
                if status.round >= first.round + _ROUNDS_TO_SHOW:
                    refused = Code.BAD_INPUT in (status.troubles or ()) or status.version is None
                    raise NotTaken(
                        f"has refused it, and says: {status.note or 'nothing'}."
                        if refused
                        else "does not have it: another program has replaced it, or it has expired already."
                    )
                status = await statuses.get()
            return status
    except TimeoutError:
        raise NotTaken(f"has not confirmed it after {seconds:g} s. See `trustmesh status`.") from None
    finally:
        await sender.close()
        await listener.close()


async def _running(statuses: asyncio.Queue[Status], seconds: float) -> Status:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while (status := await statuses.get()).state != "running":
                pass
            return status
    raise NotTaken("is not running, and a reading does not wait for it.")


def _check_release(status: Status, message: Input) -> None:
    if status.value is None:
        raise NotTaken("runs early 0.1.0, which takes no readings.")
    if status.version is None and (message.weight is not None or not isinstance(message.value, list)):
        raise NotTaken("runs 0.1.0, which knows no weights and cannot do without a reading. Nothing was sent.")


def _shows(status: Status, table: Mapping[str, Numbers], weight: float | None, since: float) -> bool:
    if status.readings is None:  # 0.1.0.
        return [status.input] == [*table.values()]

    def matches(held: Reading | None, numbers: Numbers) -> bool:
        if held is None or numbers is None:
            return held is not None and held.value is None
        is_new = held.age is not None and held.age <= since + _CLOCK_SLACK
        return is_new and held.value in (numbers, *numbers[: len(numbers) == 1]) and weight in (None, held.weight)

    return all(matches(status.readings.get(name), numbers) for name, numbers in table.items())
