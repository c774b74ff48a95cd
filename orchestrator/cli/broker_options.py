"""How `deploy` and `fleet new` are told about the broker."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import typer

from ...agents.config import parse_setting
from ...broker import Endpoint
from ...broker.endpoint import PART_PLACEHOLDER
from ...broker.startup import why_cannot_listen
from ...common.errors import InputError
from ..deploy.broker_address import BrokerAddress, is_loopback
from ..deploy.template import LOGIN_KEYS

HostsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--host",
        metavar="NAME",
        help="The name or address at which agents reach the broker. Repeat it for further names in the "
        "certificate. Default: 127.0.0.1.",
    ),
]
PortOption = Annotated[
    int | None, typer.Option(min=1, max=65535, help="Default: 1883; 8883 with --tls; 8080 or 8443 with --websockets.")
]
BindOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Where the broker listens. Default: loopback, or everywhere if a --host is not."
    ),
]
TlsOption = Annotated[bool, typer.Option("--tls", help="Encrypt, with a certificate authority made for it.")]
ClientCertsOption = Annotated[
    bool, typer.Option("--client-certs", help="As --tls, and each login needs a certificate beside its password.")
]
WebsocketsOption = Annotated[bool, typer.Option("--websockets", help="Carry MQTT over WebSockets.")]


@dataclass(frozen=True)
class BrokerChoice:
    address: BrokerAddress
    keys: dict[str, Any]
    """For the `[broker]` table of every config."""

    @property
    def is_own(self) -> bool:
        """Whether the parts use the deployment's broker, and not one that the user has."""
        return "url" not in self.keys

    def on_a_free_port(self) -> Self:
        """A Mosquitto package starts a broker of its own on the usual one. Only this machine's ports can be tried."""
        address = self.address
        ports = range(address.port, address.port + 100) if self.is_own and is_loopback(address.hosts[0]) else ()
        port = next((port for port in ports if not why_cannot_listen(port, address.bind)), address.port)
        return replace(self, address=replace(address, port=port))

    def doubts(self, login: Endpoint) -> Iterator[str]:
        address = self.address
        if not login.tls and not (is_loopback(address.bind) and is_loopback(login.host)):
            yield (
                "without --tls, passwords cross the network in the clear, and whoever reads one can speak as its owner."
            )
        if login.url != address.url(address.hosts[0]):
            yield f"the broker at {login.address} needs each part's login, and the rights that broker/acl lists."
        elif is_loopback(login.host) and (problem := why_cannot_listen(address.port, address.bind)):
            yield problem


def choose_broker(
    assignments: list[str],
    hosts: list[str] | None,
    port: int | None,
    bind: str | None,
    *,
    tls: bool,
    client_certs: bool,
    websockets: bool,
) -> tuple[BrokerChoice, list[str]]:
    """Also returns the assignments of `--set` that are not the broker's."""
    address = BrokerAddress.from_options(
        hosts or [], port, bind, tls=tls, websockets=websockets, client_certs=client_certs
    )
    for_broker = [assignment for assignment in assignments if assignment.strip().startswith("broker.")]
    choice = BrokerChoice(address, _broker_keys(for_broker))
    if not choice.is_own and (hosts or bind or port or address.tls or websockets):
        raise InputError(
            "broker.url names a broker that you have, and --host, --port, --bind, --tls, --client-certs and "
            "--websockets set up another. Give one or the other."
        )
    return choice, [assignment for assignment in assignments if assignment not in for_broker]


def _broker_keys(assignments: list[str]) -> dict[str, Any]:
    keys = {}
    for assignment in assignments:
        key, equals, text = (side.strip() for side in assignment.partition("="))
        if not equals:
            raise InputError("--set broker...: expected KEY=VALUE, as in --set broker.topic_prefix=acme.")
        if (name := key.removeprefix("broker.")) in LOGIN_KEYS:
            raise InputError(f"--set {key}: each part has its own. Put it into that part's file.")
        keys[name] = parse_setting(key, text)
    if PART_PLACEHOLDER not in keys.get("client_id", PART_PLACEHOLDER):
        raise InputError(f"--set broker.client_id needs {PART_PLACEHOLDER} in it, or all parts would share one id.")
    if "ca_file" in keys and "url" not in keys:
        raise InputError("--set broker.ca_file is for a broker that you have, and needs --set broker.url.")
    return keys
