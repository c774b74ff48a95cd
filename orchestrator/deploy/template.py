"""The settings that a fleet's robots share, kept for those that join after every folder has gone to its robot."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from ...agents.config import FORMAT_VERSION
from ...broker.endpoint import PART_PLACEHOLDER

TEMPLATE_FILE = "template.toml"
AUTO_BUDGETS = "auto_budgets"
"""Its one key that `agent.toml` lacks: the dotted keys of the budgets that follow the range and the links."""
LOGIN_KEYS = ("username", "password", "cert_file", "key_file", "key_password")
SIGNING_KEYS = ("signing_key", "operator_key", "members_file")
OWN_KEYS = (
    *("name", "neighbors", "value", "weight"),
    *("state_file", "record_scores", "record_megabytes", "rounds", "allow_injection"),
)
"""Of `agent.toml`: no robot takes these from another."""

_HEADING = """\
# What `trustmesh fleet add` gives a new robot, with the keys of agent.toml.
# While every member's folder is here, whatever they all say replaces what this file says.
"""

Keys = Mapping[str, Any]


def without_own(keys: Keys) -> dict[str, Any]:
    """What one robot's `agent.toml` could have in common with the others'."""
    shared = {key: value for key, value in keys.items() if key not in OWN_KEYS}
    if isinstance(value := keys.get("value"), list) and len(value) > 1:
        shared["dimensions"] = len(value)
    if "rows" in shared.get("objective", {}):  # Its own measurements.
        shared["objective"] = shared["objective"] | {"rows": []}
    if broker := shared.get("broker"):
        own = [*LOGIN_KEYS, *SIGNING_KEYS, *["client_id"] * (PART_PLACEHOLDER not in broker.get("client_id", ""))]
        shared["broker"] = {key: value for key, value in broker.items() if key not in own}
    return shared


def encode_template(keys: Keys) -> bytes:
    return (_HEADING + tomli_w.dumps({"format_version": FORMAT_VERSION, **keys})).encode()
