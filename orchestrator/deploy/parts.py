"""The parts of a deployment, under names that are harmless as a folder, a service, a volume and a unit."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from ...agents.config import ConfigFile
from ...broker.topics import ORCHESTRATOR, TRUST_SERVICE, agent_user
from ..live.runtime import BROKER

USUAL_FOLDER = "fleet"
"""Where `fleet new` writes, and the other commands look next."""

_MAX_LENGTH = 40  # With a prefix and a digest, a service still fits in a DNS label.
_PLAIN = re.compile(rf"[A-Za-z0-9]([A-Za-z0-9_.-]{{0,{_MAX_LENGTH - 2}}}[A-Za-z0-9])?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


class ServiceConfig(ConfigFile):
    """The settings of the trust service or the orchestrator."""

    scenario: str


@dataclass(frozen=True)
class Part:
    """Started by `trustmesh COMMAND` in its folder, which holds all that it needs and no other part's secret."""

    command: Literal["broker", "trust-service", "orchestrate", "agent"]
    service: str
    folder: str
    user: str
    """Its login, and its name to a `Runtime`."""


BROKER_PART = Part("broker", "broker", "broker", BROKER)
TRUST_PART = Part("trust-service", "trust-service", "trust-service", TRUST_SERVICE)
ORCHESTRATOR_PART = Part("orchestrate", "orchestrator", "orchestrator", ORCHESTRATOR)


def list_parts(agents: Collection[str], *, field: bool, brokers: int = 1) -> list[Part]:
    services = [*map(broker_part, range(brokers)), *([] if field else [TRUST_PART, ORCHESTRATOR_PART])]
    return services + [agent_part(name, safe) for name, safe in safe_names(agents).items()]


def broker_part(index: int) -> Part:
    name = f"broker-{index + 1}"
    return Part("broker", name, name, name) if index else BROKER_PART


def agent_part(name: str, safe_name: str) -> Part:
    return Part("agent", f"agent-{safe_name}", f"agents/{safe_name}", agent_user(name))


def safe_names(names: Collection[str]) -> dict[str, str]:
    """A plain name stays as it is. Any other, or one that differs from another only in case, gets a digest."""
    spellings = Counter(name.lower() for name in names)
    taken, safe = set(spellings), {}
    for name in names:
        if _PLAIN.fullmatch(name) and not _WINDOWS_DEVICE.fullmatch(name) and spellings[name.lower()] == 1:
            safe[name] = name
            continue
        stem = re.sub(r"[^A-Za-z0-9]+", "-", name)[:_MAX_LENGTH].strip("-") or "node"
        digest = hashlib.sha256(name.encode(errors="surrogatepass"))
        while (candidate := f"{stem}-{digest.hexdigest()[:8]}").lower() in taken:
            digest.update(b"again")
        taken.add(candidate.lower())
        safe[name] = candidate
    return safe
