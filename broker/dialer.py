"""Opens a part's connections no faster than its broker allows.

AWS and Azure take one connection a second for a client id, and hang up on the others. RabbitMQ can hang up on one that
follows the last too closely. So after the first such failure, connections keep their distance, and from then on a
hang-up means more than that.
"""

import asyncio
import math
import random
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from time import monotonic

from .connection import Connection
from .endpoint import Endpoint
from .errors import BrokerError, Refused

_GAP_SECONDS = 1.05
_JITTER = 1.15  # Out of step with a twin that evicts us.


class Dialer:
    def __init__(self, part: str, address: tuple[str, int]) -> None:
        self._part = part
        self._address = address
        self._used_at = -math.inf
        self.paced = False

    @asynccontextmanager
    async def dial(self, endpoint: Endpoint) -> AsyncIterator[Connection]:
        """A connection that is yet to log in. It stays open after the block, unless that fails."""
        if self.paced:
            await asyncio.sleep(self._used_at + _GAP_SECONDS * random.uniform(1, _JITTER) - monotonic())
        connection = Connection(endpoint, self._part)
        await connection.open(*self._address)
        with self.using(connection):
            yield connection

    @contextmanager
    def using(self, connection: Connection) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            connection.stream.abort()
            self.paced |= isinstance(error, BrokerError) and not isinstance(error, Refused)
            raise
        finally:
            self._used_at = monotonic()
