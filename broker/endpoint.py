"""Where a broker is, and how to log in."""

from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from .topics import Topics

PART_PLACEHOLDER = "{part}"
KEY_PATTERN = r"^[0-9a-f]{64}$"
MAX_BROKERS = 8

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_OTHER_SPELLINGS = {"tcp": "mqtt", "ssl": "mqtts", "tls": "mqtts", "http": "ws", "https": "wss"}


class Endpoint(BaseModel):
    """Where a broker is and how to log in: the [`[broker]` table](reference/brokers.md#settings) of a config file."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, hide_input_in_errors=True)

    url: str = Field(
        default="mqtt://127.0.0.1:1883",
        description="`mqtt://HOST:PORT`, or `ws://HOST:PORT/PATH` for WebSockets; `mqtts://` or `wss://` for TLS.",
    )
    urls: list[str] | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_BROKERS,
        description="In place of `url`, in the field: [several brokers](reference/brokers.md#several-brokers), "
        "all used at once.",
    )
    mesh: str = Field(
        default="default", pattern=r"^[A-Za-z0-9_-]{1,64}$", description="Keeps networks on one broker apart."
    )
    username: str | None = Field(default=None, description="Default: connect anonymously.")
    password: str | None = Field(default=None, repr=False, description="The user's password.")
    ca_file: str | None = Field(default=None, description="The CA to trust for TLS. Default: the system's.")
    cert_file: str | None = Field(default=None, description="A client certificate, in PEM.")
    key_file: str | None = Field(default=None, description="Its private key. Default: in `cert_file`.")
    key_password: str | None = Field(default=None, repr=False, description="For a key that is encrypted.")
    alpn: str | None = Field(
        default=None,
        pattern=r"^[!-~]{1,255}$",
        description="The protocol to name in the TLS handshake. Default: none, but what AWS IoT wants on port 443.",
    )
    client_id: str | None = Field(
        default=None,
        pattern=r"^[^\x00-\x1f\x7f]{1,1000}$",
        description="`{part}` in it stands for the component, such as `agent-7`. Default: `MESH-{part}`.",
    )
    topic_prefix: str | None = Field(
        default=None, max_length=200, description="Levels to put before every topic, such as `acme/site-1`."
    )
    escape_dots: bool | None = Field(
        default=None, description="Spell a name's `.` as `%2E` in topics, for a broker that allows no dots."
    )
    retain: bool | None = Field(
        default=None, description="`false` sends no retained messages. Default: send them if the broker allows it."
    )
    allow_open: bool | None = Field(
        default=None, description="Whether to use a broker that fails the access check. Default: do, with a warning."
    )
    signing_key: str | None = Field(
        default=None,
        pattern=KEY_PATTERN,
        repr=False,
        description="In a [signed fleet](reference/signing.md): this component's secret.",
    )
    operator_key: str | None = Field(default=None, pattern=KEY_PATTERN, description="The operator's public key.")
    members_file: str | None = Field(default=None, description="The list of members that the operator has signed.")

    @model_validator(mode="before")
    @classmethod
    def _first_of_several(cls, keys: Any) -> Any:
        urls = keys.get("urls") if isinstance(keys, dict) else None
        if not (isinstance(urls, list) and urls):
            return keys
        if keys.get("url", urls[0]) != urls[0]:
            raise ValueError("give either url or urls")
        return keys | {"url": urls[0]}

    @field_validator("urls")
    @classmethod
    def _all_usable(cls, urls: list[str] | None) -> list[str] | None:
        if urls and len({*map(cls._usable, urls)}) < len(urls):
            raise ValueError("it names a broker twice")
        return urls

    @field_validator("url")
    @classmethod
    def _usable(cls, url: str) -> str:
        """No message quotes any part of it, since a mistyped login could be any part."""
        if "@" in url:
            raise ValueError("the url holds a login; give it as username and password instead")
        try:
            parts = urlsplit(url)
            scheme, whole = parts.scheme, bool(parts.hostname) and parts.port != 0
            (parts.hostname or "").encode("idna")
        except ValueError:
            scheme, whole = "", False
        if scheme not in _DEFAULT_PORTS or not whole:
            ours = f"; for {scheme}:// write {_OTHER_SPELLINGS[scheme]}://" if scheme in _OTHER_SPELLINGS else ""
            raise ValueError(f"it should look like mqtt://HOST:PORT, or the same with mqtts, ws or wss{ours}")
        return url

    @field_validator("topic_prefix")
    @classmethod
    def _plain_levels(cls, prefix: str | None) -> str | None:
        if prefix and (not prefix.isprintable() or set(prefix) & set("+# ") or "" in prefix.strip("/").split("/")):
            raise ValueError("it should be levels such as acme/site-1, with no +, #, space or empty level")
        return prefix and prefix.rstrip("/")

    @model_validator(mode="after")
    def _certificate_is_usable(self) -> Self:
        if self.key_file is not None and self.cert_file is None:
            raise ValueError("key_file needs cert_file, the certificate that goes with the key")
        if self.cert_file is not None and not self.tls:
            raise ValueError("cert_file needs TLS, so the url should start with mqtts:// or wss://")
        if self.alpn is not None and not self.tls:
            raise ValueError("alpn needs TLS, so the url should start with mqtts:// or wss://")
        return self

    @model_validator(mode="after")
    def _can_sign(self) -> Self:
        given = {key: getattr(self, key) is not None for key in ("signing_key", "operator_key", "members_file")}
        if any(given.values()) and not all(given.values()):
            raise ValueError(f"a signed fleet also needs {' and '.join(key for key in given if not given[key])}")
        return self

    @model_serializer(mode="wrap")
    def _without_the_first_twice(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key != "url" or not self.urls}

    @property
    def is_signed(self) -> bool:
        """Whether it has a key to sign messages with."""
        return self.signing_key is not None

    @property
    def has_several(self) -> bool:
        """Whether it names more than one broker."""
        return len(self.urls or ()) > 1

    @property
    def each(self) -> list[Self]:
        """An endpoint for each of its brokers."""
        return [self.model_copy(update={"url": url, "urls": None}) for url in self.urls] if self.urls else [self]

    @property
    def host(self) -> str:
        """The host in `url`."""
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        """The port in `url`, or else the default of its scheme."""
        parts = urlsplit(self.url)
        return parts.port or _DEFAULT_PORTS[parts.scheme]

    @property
    def tls(self) -> bool:
        """Whether `url` asks for TLS."""
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    @property
    def websockets(self) -> bool:
        """Whether `url` asks for WebSockets."""
        return urlsplit(self.url).scheme in ("ws", "wss")

    @property
    def alpn_protocols(self) -> list[str]:
        """The names for the TLS handshake. Mostly none, since a server that does not know a name refuses it."""
        is_aws = self.host.endswith((".amazonaws.com", ".amazonaws.com.cn")) and ".iot" in self.host
        if self.alpn is None and is_aws and self.port == 443 and not self.websockets:
            return ["x-amzn-mqtt-ca" if self.cert_file else "mqtt"]
        return [self.alpn] if self.alpn else []

    @property
    def address(self) -> str:
        """The url for logs and errors: without its query, where some hosted brokers want a token."""
        return urlsplit(self.url)._replace(query="", fragment="").geturl()

    @property
    def topics(self) -> Topics:
        return Topics(self.mesh, self.topic_prefix or "", bool(self.escape_dots))

    def client_id_of(self, part: str) -> str:
        return (self.client_id or f"{self.mesh}-{PART_PLACEHOLDER}").replace(PART_PLACEHOLDER, part)
