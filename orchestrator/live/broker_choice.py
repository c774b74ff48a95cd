"""What `--broker` means for a live run."""

import re
from collections.abc import Callable
from pathlib import Path

from ...agents.config import ConfigFile, environment_overrides
from ...broker import Endpoint
from ...broker.endpoint import PART_PLACEHOLDER
from ...broker.local import USING_EMBEDDED, why_mosquitto_fails
from ...broker.mosquitto import find_mosquitto
from ...common.errors import InputError
from ...common.validation import validate
from .scratch import scratch_root

Broker = list[Endpoint] | str | None
"""The login on each node of a running broker, or the Mosquitto program to start, or None for the embedded broker."""

_BETWEEN_URLS = re.compile(r", ?(?=\w+://)")  # A WebSocket path may have commas of its own.


def choose_broker(choice: str | None, warn: Callable[[str], None]) -> Broker:
    if choice == "embedded":
        return None
    if choice not in (None, "mosquitto"):
        return [_shared_login(url) for url in dict.fromkeys(_BETWEEN_URLS.split(choice))]
    program = find_mosquitto()
    failure = why_mosquitto_fails(program, scratch_root()) if program else "it is not installed."
    if failure and choice:
        raise InputError(f"--broker mosquitto: {failure} Use --broker embedded.")
    if failure and program:
        warn(f"{failure} {USING_EMBEDDED}")
    return None if failure else program


def _shared_login(url: str) -> Endpoint:
    """All parts have the one login that TRUSTMESH_BROKER__USERNAME and its siblings give, so it may write anything."""
    given = environment_overrides(ConfigFile).items()
    keys = {key.removeprefix("broker."): value for key, value in given if key.startswith("broker.")}
    login = validate(Endpoint, {**keys, "url": url, "allow_open": True}, "--broker")
    if login.client_id and PART_PLACEHOLDER not in login.client_id:
        raise InputError(
            f"TRUSTMESH_BROKER__CLIENT_ID needs {PART_PLACEHOLDER} in it, or the parts would share one id."
        )
    # `trustmesh inject` reads them from another folder.
    files = {key: str(Path(path).absolute()) for key, path in login if key.endswith("_file") and path}
    return login.model_copy(update=files)
