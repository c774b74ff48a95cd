"""Makes the client that a `[broker]` table calls for: of one broker or of several, signed or not."""

from collections.abc import Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any, cast

from ..common.errors import InputError
from .client import Client
from .endpoint import Endpoint
from .fanout import Fanout
from .sensor_client import SensorClient
from .topics import sensor_user
from .transport import Handler, OpenTransport, Transport


def open_client(
    endpoint: Endpoint, identity: str, handlers: Mapping[str, Handler], open: OpenTransport = Client, **options: Any
) -> Transport:
    """The `options` are those of `Client`. `open` makes the client of a single broker."""
    if endpoint.has_several:
        open = partial(Fanout, open)
    if endpoint.is_signed:
        if not find_spec("nacl"):
            raise InputError("a signed fleet needs PyNaCl. Install pynacl, or the system's python3-nacl.")
        from .signed import SignedClient  # An unsigned robot does without libsodium.

        open = partial(SignedClient, open)
    return open(endpoint, identity, handlers, **options)


def open_sensor(endpoint: Endpoint, name: str, handlers: Mapping[str, Handler], *, visiting: bool) -> Transport:
    """For a program beside the agent of the robot `name`."""
    return open_client(
        endpoint,
        sensor_user(name),
        handlers,
        cast(OpenTransport, partial(SensorClient, visiting=visiting)),
        live_only=[*handlers],
    )
