"""How `deploy` and `fleet new` are told about the brokers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

from ...agents.config import parse_setting
from ...broker import Endpoint
from ...broker.endpoint import MAX_BROKERS, PART_PLACEHOLDER
from ...broker.startup import why_cannot_listen
from ...common.errors import InputError
from ..deploy.broker_address import BrokerAddress, is_loopback
from ..deploy.template import LOGIN_KEYS, SIGNING_KEYS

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
BrokersOption = Annotated[
    list[str] | None,
    typer.Option(
        "--broker",
        metavar="HOST[:PORT]",
        help="A further broker, beside the one at --host. The fleet runs while any one of them does. Repeatable.",
    ),
]
SignedOption = Annotated[
    bool,
    typer.Option("--signed", help="Give each component a key and sign every message, so that no broker can forge one."),
]


@dataclass(frozen=True)
class BrokerChoice:
    addresses: Sequence[BrokerAddress]
    """Of the deployment's own brokers. A signed fleet on the user's has none."""
    keys: dict[str, Any]
    """For the `[broker]` table of every config."""
    signed: bool

    @property
    def is_own(self) -> bool:
        """Whether the parts use the deployment's brokers, and not ones that the user has."""
        return not _names_a_broker(self.keys)

    def doubts(self, login: Endpoint) -> Iterator[str]:
        binds = [address.bind for address in self.addresses]
        if not all(it.tls or all(map(is_loopback, [it.host, *binds])) for it in login.each):
            yield (
                "without TLS, whoever is on the network can read the fleet's values, and any password."
                if self.signed
                else "without --tls, passwords cross the network in the clear, and whoever reads one can speak as its "
                "owner."
            )
        if not self.is_own:
            if not self.signed:
                rights = "each part's login, and the rights that broker/acl lists"
                yield from (f"the broker at {it.address} needs {rights}." for it in login.each)
            return
        local = [address for address in self.addresses if is_loopback(address.hosts[0])]
        if 0 < len(local) < len(self.addresses):
            yield f"no other machine reaches the broker at {local[0].url()}. --host names the first broker."
        yield from filter(None, (why_cannot_listen(address.port, address.bind) for address in local))


def named(login: Endpoint) -> str:
    """Its brokers, for a sentence."""
    *others, last = (it.address for it in login.each)
    return f"brokers at {', '.join(others)} and {last}" if others else f"a broker at {last}"


def choose_broker(
    assignments: list[str],
    hosts: list[str] | None,
    port: int | None,
    bind: str | None,
    further: list[str] | None,
    *,
    tls: bool,
    client_certs: bool,
    websockets: bool,
    signed: bool,
    on_free_ports: bool = False,
) -> tuple[BrokerChoice, list[str]]:
    """Also returns the assignments of `--set` that are not the broker's."""
    first = BrokerAddress.from_options(
        hosts or [], port, bind, tls=tls, websockets=websockets, client_certs=client_certs
    )
    for_broker = [assignment for assignment in assignments if assignment.strip().startswith("broker.")]
    keys = _broker_keys(for_broker)
    if not _names_a_broker(keys):
        addresses = _place([(first, port is not None), *map(first.further, further or [])], on_free_ports)
    elif hosts or bind or port or further or first.tls or websockets:
        raise InputError(
            "broker.url names a broker that you have, and --host, --port, --bind, --broker, --tls, --client-certs and "
            "--websockets set up another. Give one or the other."
        )
    else:
        addresses = [] if signed else [first]
    return BrokerChoice(addresses, keys, signed), [it for it in assignments if it not in for_broker]


def _place(wishes: Sequence[tuple[BrokerAddress, bool]], on_free_ports: bool) -> list[BrokerAddress]:
    """Each comes with whether the user gave its port. If not, it takes the first that no other of them has.

    A Mosquitto package starts a broker of its own on the usual port. Only this machine's ports can be tried.
    """
    if len(wishes) > MAX_BROKERS:
        raise InputError(f"{len(wishes)} brokers is above the limit of {MAX_BROKERS}.")
    placed = {index: address for index, (address, is_fixed) in enumerate(wishes) if is_fixed}

    def collides(index: int, address: BrokerAddress) -> bool:
        others = (other for at, other in placed.items() if at != index)
        return any(address.collides_with(other) or other.collides_with(address) for other in others)

    def is_taken(address: BrokerAddress) -> bool:
        return on_free_ports and is_loopback(address.hosts[0]) and bool(why_cannot_listen(address.port, address.bind))

    for index, (wish, is_fixed) in enumerate(wishes):
        tries = (replace(wish, port=port) for port in range(wish.port, min(wish.port + 100, 2**16)) if not is_fixed)
        placed[index] = next((it for it in tries if not collides(index, it) and not is_taken(it)), wish)
        if collides(index, placed[index]):
            raise InputError(f"two brokers would be at {wish.url()}. Give each --broker a host or a port of its own.")
    return [placed[index] for index in range(len(wishes))]


def _names_a_broker(keys: dict[str, Any]) -> bool:
    return "url" in keys or "urls" in keys


def _broker_keys(assignments: list[str]) -> dict[str, Any]:
    keys = {}
    for assignment in assignments:
        key, equals, text = (side.strip() for side in assignment.partition("="))
        if not equals:
            raise InputError("--set broker...: expected KEY=VALUE, as in --set broker.topic_prefix=acme.")
        if (name := key.removeprefix("broker.")) in LOGIN_KEYS:
            raise InputError(f"--set {key}: each part has its own. Put it into that part's file.")
        if name in SIGNING_KEYS:
            raise InputError(f"--set {key}: use --signed, which makes each part's keys.")
        keys[name] = parse_setting(key, text)
    if PART_PLACEHOLDER not in keys.get("client_id", PART_PLACEHOLDER):
        raise InputError(f"--set broker.client_id needs {PART_PLACEHOLDER} in it, or all parts would share one id.")
    if "ca_file" in keys and not _names_a_broker(keys):
        raise InputError("--set broker.ca_file is for a broker that you have, and needs --set broker.url.")
    return keys
