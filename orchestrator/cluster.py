"""The way into a Dask cluster, for jobs and for live runs alike. Dask is an extra, so it is imported on use."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, cast

from ..common.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10


def new_client(address: str, **options: Any) -> "Client":
    from distributed import Client

    return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, **options)


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """A client of a cluster whose workers have this release. Closing it withdraws the jobs that have not started."""
    if not find_spec("distributed"):
        raise InputError("a scheduler address needs Dask: pip install 'trustmesh[dask]'")
    try:
        client = new_client(address)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler = {address!r}: cannot reach a Dask scheduler there ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
    with quietly(), client:
        _check_releases(client)
        yield client


def threads_by_worker(client: "Client") -> dict[str, int]:
    return cast(dict[str, int], client.nthreads())


@contextmanager
def quietly() -> Iterator[None]:
    """A client logs a lost scheduler with a traceback for each thing that it was doing. We report it once."""
    log = logging.getLogger("distributed.client")
    log.addFilter(drop := lambda record: False)
    try:
        yield
    finally:
        log.removeFilter(drop)


def _check_releases(client: "Client") -> None:
    """It asks with a function of Python's own, which a worker without trustmesh can load too."""
    ours = version("trustmesh")
    found: Any = client.run(version, "trustmesh", on_error="return")
    for worker, theirs in sorted(found.items()):
        if theirs != ours and not isinstance(theirs, OSError):  # Such a worker has just left.
            has = f"trustmesh {theirs}" if isinstance(theirs, str) else "no trustmesh"
            raise InputError(f"the Dask worker {worker} has {has}. Install {ours} there, and beside the scheduler.")
