"""A fleet whose robots roam: any two may meet, and their sensors or programs decide who is in range."""

from collections.abc import Collection, Mapping

from ...agents.config import AgentConfig
from ...common.errors import InputError
from ...common.validation import validate
from ...consensus.updates import find_update
from ..scenario import Scenario

MAX_ROAMING = 300  # The broker's traffic, and its ACL, grow with the square.
_FADE = 1000


def every_pair(names: Collection[str]) -> dict[str, list[str]]:
    check_roaming_size(len(names))
    return {name: [other for other in names if other != name] for name in names}


def has_every_pair(links: Mapping[str, Collection[str]]) -> bool:
    return all(len(around) == len(links) - 1 for around in links.values())


def check_roaming_size(robots: int) -> None:
    if robots > MAX_ROAMING:
        raise InputError(f"{robots:,} robots is above the limit of {MAX_ROAMING} for a fleet with every pair linked.")


def roaming_config(config: AgentConfig, everyone_else: list[str], scenario: Scenario) -> AgentConfig:
    """Links come and go all the time, so their flows fade, unless the scenario says otherwise."""
    protocol = config.protocol
    if find_update(protocol.update).runs_free and "fade" not in scenario.protocol.model_fields_set:
        protocol = protocol.model_copy(update={"fade": _FADE})
    return validate(AgentConfig, dict(config) | {"neighbors": everyone_else, "protocol": protocol}, "--roaming")
