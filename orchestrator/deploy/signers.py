"""The keys of a signed fleet. A secret goes into one part's config, and its public half into the roster."""

from typing import Literal

from ...broker import Endpoint
from ...broker.roster import MEMBERS_FILE, Robot
from ...broker.signing import new_key, public_key


def as_operator(login: Endpoint) -> Endpoint:
    """With the key of a new fleet."""
    secret = new_key()
    return _signing(login, secret, public_key(secret))


def as_member(login: Endpoint, operator: Endpoint, robot: Robot, role: Literal["agent", "sensor"]) -> Endpoint:
    """With a new key, which `robot` gets too. In a fleet whose `operator` does not sign, nothing changes."""
    if not operator.operator_key:
        return login
    secret = new_key()
    setattr(robot, f"{role}_key", public_key(secret))
    return _signing(login, secret, operator.operator_key)


def _signing(login: Endpoint, secret: str, operator_key: str) -> Endpoint:
    files = {"members_file": login.members_file or MEMBERS_FILE}
    return login.model_copy(update={"signing_key": secret, "operator_key": operator_key, **files})
