"""Where a deployment's brokers stand, and how they are reached."""

import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from ...common.errors import InputError

_SCHEMES = {  # With their usual ports, by whether they use WebSockets and TLS.
    (False, False): ("mqtt", 1883),
    (False, True): ("mqtts", 8883),
    (True, False): ("ws", 8080),
    (True, True): ("wss", 8443),
}
_LABEL = r"[A-Za-z0-9_]([A-Za-z0-9_-]{0,61}[A-Za-z0-9])?"
_HOST_NAME = re.compile(rf"(?![\d.]+$)(?=.{{1,253}}$){_LABEL}(\.{_LABEL})*")
_HOST_AND_PORT = re.compile(r"(?:\[(?P<bracketed>.+)\]|(?P<plain>[^:]+))(?::(?P<port>[0-9]{1,5}))?")


@dataclass(frozen=True)
class BrokerAddress:
    hosts: Sequence[str] = ("127.0.0.1",)
    """The first goes into the configs, and all go into the certificate."""
    port: int = 1883
    bind: str = "127.0.0.1"
    tls: bool = False
    websockets: bool = False
    client_certs: bool = False

    @classmethod
    def from_options(
        cls,
        hosts: Sequence[str],
        port: int | None,
        bind: str | None,
        *,
        tls: bool,
        websockets: bool = False,
        client_certs: bool = False,
    ) -> Self:
        """The broker listens on loopback, unless a host says that it is to be reached from elsewhere."""
        for host in hosts:
            if not _address(host) and not _HOST_NAME.fullmatch(host):
                raise InputError(
                    f"--host {host!r}: expected a host name or an IP address, as in base.local. A port goes in --port."
                )
        if bind is not None and not _address(bind):
            raise InputError(f"--bind {bind!r}: expected an IP address of the broker's machine, or 0.0.0.0 for all.")
        hosts = hosts or cls.hosts
        tls |= client_certs
        return cls(hosts, port or _SCHEMES[websockets, tls][1], bind or _bind_for(hosts), tls, websockets, client_certs)

    def further(self, text: str) -> tuple[Self, bool]:
        """A broker like this one at `HOST[:PORT]`, and whether the text has a port."""
        found = _HOST_AND_PORT.fullmatch(text)
        host, port = (found["bracketed"] or found["plain"], found["port"]) if found else (text, None)
        if not (_address(host) or _HOST_NAME.fullmatch(host)) or not 0 < int(port or self.port) < 2**16:
            raise InputError(
                "--broker: expected HOST or HOST:PORT, as in spare.local:1884 or [::1]:1884. It sets up a further "
                "Mosquitto. For brokers that you have, use --set broker.url or broker.urls."
            )
        return replace(self, hosts=[host], port=int(port or self.port), bind=_bind_for([host])), bool(port)

    def collides_with(self, other: Self) -> bool:
        """As far as their names tell."""
        same_host = self.hosts[0].lower() in map(str.lower, other.hosts)
        is_local = is_loopback(self.hosts[0]) and any(map(is_loopback, other.hosts))
        return self.port == other.port and (same_host or (is_local and other.bind in (self.bind, "0.0.0.0", "::")))

    def url(self, host: str | None = None) -> str:
        return f"{_SCHEMES[self.websockets, self.tls][0]}://{with_port(host or self.hosts[0], self.port)}"


def with_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _bind_for(hosts: Sequence[str]) -> str:
    first = _address(hosts[0])
    if all(map(is_loopback, hosts)):
        return str(first or BrokerAddress.bind)
    return "::" if first and first.version == 6 else "0.0.0.0"


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return None if "%" in text else ipaddress.ip_address(text)  # A zone may be any text at all.
    except ValueError:
        return None
