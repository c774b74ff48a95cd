"""Who belongs to a field fleet, and each robot's standing order. It is kept beside the broker's passwords."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Self

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, JsonValue, model_validator

from ..common.files import read_toml
from ..common.validation import readable_up_to, validate
from .endpoint import KEY_PATTERN
from .messages import Membership

ROSTER_FILE, MEMBERS_FILE = "roster.toml", "members.signed"
_HEADING = "# Written by trustmesh. Change it with `trustmesh fleet`, which keeps the passwords and the ACL in step.\n"

PublicKey = Annotated[str | None, Field(pattern=KEY_PATTERN, exclude_if=lambda key: key is None)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class Robot(_Table):
    folder: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*$")
    """Its name as a folder, service and unit, which stays the same whoever joins."""
    revision: int = Field(default=1, ge=1)
    """The roster's, when this robot's order last changed."""
    neighbors: list[str] = []
    pardons: dict[str, int] = {}
    removed: bool = False
    agent_key: PublicKey = None
    sensor_key: PublicKey = None
    """In a signed fleet."""


class Roster(_Table):
    format_version: Annotated[int, readable_up_to(2)] = 1
    """2 once it has settings or keys, which 0.1.0 would leave out of the orders."""
    revision: int = Field(default=1, ge=1)
    roaming: bool = False
    """A robot that joins is linked to all the others."""
    robots: dict[str, Robot]
    settings: dict[str, JsonValue] = Field(default={}, exclude_if=lambda settings: not settings)
    """All that has been set on the running fleet, by dotted key of `agent.toml`. TOML has no null, so false is that."""

    @model_validator(mode="after")
    def _links_have_two_ends(self) -> Self:
        ends = {(name, neighbor) for name, around in self.links.items() for neighbor in around}
        for name, neighbor in ends:
            if (neighbor, name) not in ends:
                raise ValueError(f"{name!r} has the neighbor {neighbor!r}, but not the other way round")
        return self

    @classmethod
    def of(cls, links: Mapping[str, list[str]], folders: Mapping[str, str], *, roaming: bool = False) -> Self:
        robots = {name: Robot(folder=folders[name], neighbors=around) for name, around in links.items()}
        return cls(roaming=roaming, robots=robots)

    @classmethod
    def read(cls, file: Path) -> Self:
        return validate(cls, read_toml(file), file)

    def encode(self) -> bytes:
        return (_HEADING + tomli_w.dumps(self.model_dump())).encode()

    @property
    def links(self) -> dict[str, list[str]]:
        """The neighbors of each present member."""
        return {name: robot.neighbors for name, robot in self.robots.items() if not robot.removed}

    @property
    def is_signed(self) -> bool:
        return any(robot.agent_key for robot in self.robots.values())

    @property
    def ordered_settings(self) -> dict[str, JsonValue]:
        return {key: None if value is False else value for key, value in self.settings.items()}

    def orders(self) -> dict[str, Membership]:
        return {
            name: Membership(
                revision=robot.revision,
                neighbors=robot.neighbors,
                pardons=robot.pardons,
                removed=robot.removed or None,
                settings=None if robot.removed else self.ordered_settings or None,
            )
            for name, robot in self.robots.items()
        }
