"""Listens to a fleet with the operator's login.

A deployment's broker allows each login one connection, so whoever else uses this one evicts the watcher. To fight
back would evict them in turn. Instead, commands on one machine take turns by a lock on the config file, and a watcher
that has lost its connection for any other reason stays away for a while.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from time import monotonic

from ...broker import BrokerError, Endpoint
from ...broker.dial import open_client
from ...broker.errors import Refused
from ...broker.mosquitto import ACL_FILE, links_in_acl
from ...broker.topics import OPERATOR
from ...broker.transport import Transport
from ...common.errors import InputError
from ...common.files import MAX_SETTINGS_BYTES, read_text, try_lock
from ...common.log import part_log
from .judgment import Criteria, judge
from .status_board import MAX_ROBOTS, StatusBoard
from .survey import Survey, Verdict

_CONNECT_SECONDS = 5
_AWAY_SECONDS = 6
_GRACE_SECONDS = 10  # For so long the last survey stands, so that lending the login raises no alarm.
_POLL_SECONDS = 0.1
_ATTEMPTS = 3
_TRIES_BY_NAME = 2  # The first hang-up may be chance.


class Watcher:
    """`config` is the file that `endpoint` came from. `identity` gives it its client id and its echo topic."""

    def __init__(
        self, endpoint: Endpoint, config: Path, criteria: Criteria, max_age: float, identity: str = OPERATOR
    ) -> None:
        self._endpoint = endpoint
        self._identity = identity
        self._config = config
        self._criteria = criteria
        self._max_age = max_age
        self._board: StatusBoard | None = None
        """What the present connection has brought, once that is enough to judge."""
        self._blindness = "Listening for the robots."
        self._lost = asyncio.Event()
        self._tries_by_name = _TRIES_BY_NAME
        self._loss = f"the broker at {endpoint.address} hung up: it has stopped, or another program uses this login."

    async def survey_once(self) -> Survey:
        async with self._turn():
            for _ in range(_ATTEMPTS):
                async with self._connection():
                    if self._board:
                        return self._survey(self._board)
                await asyncio.sleep(1)
        raise BrokerError(self._loss)

    async def follow(self, show: Callable[[Survey], None]) -> None:
        """Call `show` once a second, for ever. Only a login that is refused from the start is an error."""
        listening, surveyed_at = asyncio.create_task(self._keep_listening()), -math.inf
        try:
            while not listening.done():
                if self._board:
                    show(self._survey(self._board))
                    surveyed_at = monotonic()
                elif monotonic() - surveyed_at > _GRACE_SECONDS:
                    show(Survey(verdict=Verdict.UNKNOWN, problems=[self._blindness]))
                await asyncio.wait([listening], timeout=1)
            listening.result()
        finally:
            listening.cancel()
            await asyncio.wait([listening])

    def _survey(self, board: StatusBoard) -> Survey:
        survey = judge(board.claims(monotonic()), board.orders, self._criteria)
        if board.overflowed:
            survey.verdict = Verdict.UNKNOWN
            survey.problems.insert(0, f"There are more than {MAX_ROBOTS:,} robots, so some were not looked at.")
        return survey

    async def _keep_listening(self) -> None:
        has_connected = False
        while True:
            async with self._turn() as had_to_wait:
                pass
            if self._lost.is_set() and not had_to_wait:
                self._lost.clear()
                await asyncio.sleep(_AWAY_SECONDS)
                continue
            try:
                async with self._connection():
                    has_connected = True
                    await self._lost.wait()
                self._blindness = f"No view of the fleet, since {self._loss}"
            except BrokerError as error:
                if isinstance(error, Refused) and not has_connected:
                    raise
                self._blindness = f"No view of the fleet: {error}"
                await asyncio.sleep(1)

    @asynccontextmanager
    async def _connection(self) -> AsyncIterator[None]:
        """Enters once `_board` is there, or the connection is `_lost`."""
        topics = self._endpoint.topics
        board = StatusBoard(topics, self._max_age, several_brokers=self._endpoint.has_several)
        lost = asyncio.Event()
        self._lost, has_retained, live = lost, False, set[bytes]()

        def on_message(topic: bytes, payload: bytes, retained: bool) -> None:
            nonlocal has_retained
            has_retained |= retained
            if not retained and len(live) < 2 * MAX_ROBOTS:
                live.add(topic)
            if not (retained and topic in live):  # It would make a running robot look stale.
                board.receive(topic.decode(errors="replace"), payload, retained, monotonic())

        client = open_client(
            self._endpoint,
            self._identity,
            {},
            filters=[topics.status(None)],
            optional_filters=[topics.membership(None)],
            on_other=on_message,
            on_connection=lambda connected: None if connected else lost.set(),
            reconnect=False,
        )
        await client.connect(_CONNECT_SECONDS)
        try:
            since = monotonic()
            await asyncio.sleep(_POLL_SECONDS)
            if not has_retained and self._tries_by_name:
                await self._ask_by_name(client)
            while not lost.is_set() and not self._board:
                await asyncio.sleep(_POLL_SECONDS)
                if not lost.is_set() and board.knows_enough(since, monotonic()):
                    self._board = board
            yield
        finally:
            self._board = None
            await client.close()

    async def _ask_by_name(self, client: Transport) -> None:
        """RabbitMQ and AWS give a wildcard no retained messages. The deployment's ACL has the names, if it is here."""
        topics, names = self._endpoint.topics, []
        with suppress(InputError):
            acl = await asyncio.to_thread(read_text, self._config.parent / "broker" / ACL_FILE, MAX_SETTINGS_BYTES)
            names = list(links_in_acl(acl, topics.mesh))[:MAX_ROBOTS]
        try:
            for topic_of in (topics.status, topics.membership):
                await client.fetch_retained(topic_of(None), list(map(topic_of, names)))
            self._tries_by_name = _TRIES_BY_NAME
        except OSError:
            self._tries_by_name -= 1
            if not self._tries_by_name:
                part_log(self._identity).warning(
                    "the broker denies asking for robots by name, so stopped ones are not listed"
                )

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[bool]:
        """Holds the lock that `trustmesh inject` also takes. Gives whether another command had it."""
        had_to_wait = False
        with self._config.open() as file:
            while not try_lock(file.fileno()):
                had_to_wait = True
                await asyncio.sleep(_POLL_SECONDS)
            yield had_to_wait
