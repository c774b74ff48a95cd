"""Where a broker is, and how to log in."""

from typing import Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Endpoint(BaseModel):
    """The `[broker]` table of a config file."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, hide_input_in_errors=True)

    url: str = Field(default="mqtt://127.0.0.1:1883", description="`mqtt://HOST:PORT`, or `mqtts://` for TLS.")
    mesh: str = Field(
        default="default", pattern=r"^[A-Za-z0-9_-]{1,64}$", description="Keeps networks on one broker apart."
    )
    username: str | None = Field(default=None, description="Default: connect anonymously.")
    password: str | None = Field(default=None, repr=False, description="The user's password.")
    ca_file: str | None = Field(default=None, description="The CA to trust for TLS. Default: the system's.")

    @field_validator("url")
    @classmethod
    def _usable(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or parts.port == 0:
            raise ValueError("it should look like mqtt://HOST:PORT or mqtts://HOST:PORT")
        return url

    @model_validator(mode="after")
    def _no_login_in_url(self) -> Self:
        # Checked here, because an error about the url key itself would quote the password.
        if "@" in self.url:
            raise ValueError("the url holds a login; give it as username and password instead")
        return self

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or _DEFAULT_PORTS[parts.scheme]

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"
