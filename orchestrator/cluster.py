"""The way into a Dask cluster, for jobs and for live runs alike. Dask is an extra, so it is imported on use."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, cast

from ..common.errors import InputError
from .scenario.sources import fingerprint

if TYPE_CHECKING:
    from distributed import Client

Rules = dict[str, bytes | None]
"""The fingerprint of each module of the user's own."""

_CONNECT_SECONDS = 10

_rules_in_use: Rules = {}


def new_client(address: str, **options: Any) -> "Client":
    from distributed import Client

    return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, **options)


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """A client of a cluster whose workers have this release. Closing it withdraws the jobs that have not started."""
    if not find_spec("distributed"):
        raise InputError("a scheduler address needs Dask: pip install 'trustmesh[dask]'")
    try:
        with ThreadPoolExecutor() as thread:  # A notebook has an event loop running already.
            thread.submit(asyncio.run, _greet(address)).result()
        client = new_client(address)
    except Exception as error:
        raise InputError(
            f"scheduler = {address!r}: cannot reach a Dask scheduler there ({str(error) or 'it does not answer'}). "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
    with quietly(), client:
        _check_releases(client)
        yield client


def threads_by_worker(client: "Client") -> dict[str, int]:
    return cast(dict[str, int], client.nthreads())


def ask_workers(client: "Client", function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Each one's answer or error. There are none if one stays silent, which must not hold up the others."""
    try:
        return cast(Any, client.run(function, *arguments, on_error="return", callback_timeout=_CONNECT_SECONDS))
    except TimeoutError:
        return {}


def check_rules(rules: Rules) -> None:
    """On a worker. It imports a module only once, so what counts is the file as it was when first used."""
    for module, ours in rules.items():
        if (theirs := _rules_in_use.get(module) or fingerprint(module)) != ours:
            raise InputError(
                f"a Dask worker {'has another version of' if theirs else 'cannot import'} your module {module}. "
                "Put yours on every worker's import path, and restart the workers."
            )
        _rules_in_use[module] = theirs


@contextmanager
def quietly() -> Iterator[None]:
    """A client logs a lost scheduler with a traceback for each thing that it was doing. We report it once."""
    log = logging.getLogger("distributed.client")
    log.addFilter(drop := lambda record: False)
    try:
        yield
    finally:
        log.removeFilter(drop)


async def _greet(address: str) -> None:
    """A `Client` would wait for ever on a port of another kind, and one that fails to start cannot be closed."""
    from distributed import Security, rpc

    options = Security().get_connection_args("client")
    async with asyncio.timeout(_CONNECT_SECONDS), rpc(address, connection_args=options, timeout=_CONNECT_SECONDS) as it:
        if "workers" not in (await it.identity() or ()):
            raise ValueError("that is a worker")


def _check_releases(client: "Client") -> None:
    """It asks with a function of Python's own, which a worker without trustmesh can load too."""
    ours = version("trustmesh")
    for worker, theirs in sorted(ask_workers(client, version, "trustmesh").items()):
        if theirs != ours and not isinstance(theirs, OSError):  # Such a worker has just left.
            has = f"trustmesh {theirs}" if isinstance(theirs, str) else "no trustmesh"
            raise InputError(f"the Dask worker {worker} has {has}. Install {ours} there, and beside the scheduler.")
