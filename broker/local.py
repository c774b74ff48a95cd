"""A broker of one's own, on a free loopback port with fresh credentials."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from .access import Account
from .embedded import embedded_config
from .endpoint import Endpoint
from .errors import BrokerError
from .mosquitto import CONFIG_FILE, listener_lines, mosquitto_files
from .startup import explain_failure

USING_EMBEDDED = "Using the embedded broker, which checks passwords but has no ACLs."

_RUN_EMBEDDED = "import sys; from trustmesh.broker.embedded import serve_embedded; serve_embedded(sys.argv[1])"
_START_SECONDS = 60


@dataclass(frozen=True)
class LocalBroker:
    """`start` it, or run `command` in `folder`."""

    label: str
    command: list[str]
    folder: Path
    url: str
    mesh: str
    accounts: Mapping[str, Account]
    has_acl: bool

    def endpoint(self, user: str) -> Endpoint:
        password, allow_open = self.accounts[user].password, None if self.has_acl else True
        return Endpoint(url=self.url, mesh=self.mesh, username=user, password=password, allow_open=allow_open)

    def start(self) -> subprocess.Popen[bytes]:
        """Returns once it listens. If it never does, the error has its own words."""
        log, address = self.folder / "broker.log", Endpoint(url=self.url)
        with log.open("wb") as output:
            process = subprocess.Popen(self.command, cwd=self.folder, stdout=output, stderr=output)
        try:
            give_up = time.monotonic() + _START_SECONDS
            while process.poll() is None and time.monotonic() < give_up:
                with suppress(OSError), socket.create_connection((address.host, address.port)):
                    return process
                time.sleep(0.01)
            raise BrokerError(f"{self.label} does not start: {explain_failure(log.read_text(errors='replace'))}")
        except BaseException:
            process.kill()
            process.wait()
            raise


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def configure_local_broker(
    folder: Path, mesh: str, accounts: Mapping[str, Account], mosquitto: str | None, also_on: Iterable[str] = ()
) -> LocalBroker:
    """Write the files for the `mosquitto` program, or for the embedded broker, into a private `folder`.

    Mosquitto listens `also_on` these addresses.
    """
    port = free_port()
    if mosquitto:
        # Started as root, Mosquitto would become a user that cannot read this folder.
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        more = [line for host in also_on if host != "127.0.0.1" for line in listener_lines(host, port)]
        files = mosquitto_files(accounts, "127.0.0.1", port, ["user root"] * is_root + more)
        label, command = "Mosquitto", [mosquitto, "-c", str(folder / CONFIG_FILE)]
    elif find_spec("iotcore"):
        files = {"embedded.toml": embedded_config(accounts, port)}
        label, command = "the embedded broker", [sys.executable, "-Pc", _RUN_EMBEDDED, str(folder / "embedded.toml")]
    else:
        raise BrokerError("there is no broker to start. Install Mosquitto, or the embedded one: pip install iotcore")
    for name, content in files.items():
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(content, encoding="utf-8")
    return LocalBroker(label, command, folder, f"mqtt://127.0.0.1:{port}", mesh, accounts, has_acl=bool(mosquitto))


def why_mosquitto_fails(program: str, parent: Path) -> str | None:
    """Start and stop it, with its files in a new folder in `parent`. An installed Mosquitto may still be of no use."""
    with tempfile.TemporaryDirectory(prefix="trustmesh-trial-", dir=parent) as folder:
        try:
            with configure_local_broker(Path(folder), "trial", {"trial": Account([], [])}, program).start() as process:
                process.kill()
        except BrokerError as error:
            return str(error)
        except OSError as error:
            return f"Mosquitto does not start: {program} cannot be run ({error.strerror})."
    return None
