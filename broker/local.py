"""A broker of one's own, on a free loopback port with fresh credentials."""

import os
import socket
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from .access import Account
from .embedded import embedded_config
from .endpoint import Endpoint
from .mosquitto import mosquitto_files

_RUN_EMBEDDED = "import sys; from trustmesh.broker.embedded import serve_embedded; serve_embedded(sys.argv[1])"


@dataclass(frozen=True)
class LocalBroker:
    """Start it by running `command` in `folder`."""

    label: str
    command: list[str]
    folder: Path
    url: str
    mesh: str
    accounts: Mapping[str, Account]

    def endpoint(self, user: str) -> Endpoint:
        return Endpoint(url=self.url, mesh=self.mesh, username=user, password=self.accounts[user].password)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def configure_local_broker(
    folder: Path, mesh: str, accounts: Mapping[str, Account], mosquitto: str | None
) -> LocalBroker:
    """Write the files for the `mosquitto` program, or for the embedded broker, into a private `folder`."""
    port = free_port()
    if mosquitto:
        # Started as root, Mosquitto would become a user that cannot read this folder.
        files = mosquitto_files(accounts, "127.0.0.1", port, ["user root"] if os.geteuid() == 0 else [])
        label, command = "Mosquitto", [mosquitto, "-c", str(folder / "mosquitto.conf")]
    else:
        files = {"embedded.toml": embedded_config(accounts, port)}
        label, command = "the embedded broker", [sys.executable, "-Pc", _RUN_EMBEDDED, str(folder / "embedded.toml")]
    for name, content in files.items():
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(content, encoding="utf-8")
    return LocalBroker(label, command, folder, f"mqtt://127.0.0.1:{port}", mesh, accounts)
