"""The format of an agent's saved state, and whether one fits the agent that finds it."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from ...common.errors import InputError
from ...consensus.detectors import find_detector
from ..config import AgentConfig

FORMAT_VERSION = 1


class DamagedState(ValueError):
    """The bytes are not a whole state."""


def saved_neighbors(content: bytes) -> list[str]:
    """The links that a state has entries for, in their order."""
    names = from_json(content).get("owner", {}).get("neighbors")
    return names if isinstance(names, list) and all(isinstance(name, str) for name in names) else []


def saved_settings(content: bytes) -> dict[str, Any]:
    """The operator's, under which it was saved."""
    return dict(from_json(content)["state"].get("settings", {}))


def evidence_basis(config: AgentConfig) -> dict[str, str]:
    """A digest of each setting whose change makes a detector's evidence meaningless."""
    protocol = config.protocol
    settings = protocol.model_dump(include={*find_detector(protocol.detector).evidence_depends_on})
    return {key: _digest(value) for key, value in settings.items()}


class StateFormat:
    """For an agent whose entries for each link are in the order of `neighbors`."""

    def __init__(self, config: AgentConfig, neighbors: list[str]) -> None:
        protocol, named = config.protocol, config.layout.quantities.items()
        self._owner = {
            "name": config.name,
            "mesh": config.broker.mesh,
            "mode": config.mode,
            "neighbors": neighbors,
            "dimensions": config.layout.dimensions,
            "range": [config.low, config.high],
            "detector": protocol.detector,
            "update": protocol.update,
            "start": protocol.start,
        }
        if config.quantities:
            self._owner["quantities"] = {name: [it.kind, it.size, it.is_angle and it.unit] for name, it in named}
        self._may_change = {"range", "detector"} if config.mode == "field" else set()
        self._evidence_for = evidence_basis(config)
        header = {"format_version": FORMAT_VERSION, "owner": self._owner, "evidence_for": self._evidence_for}
        self._opening = to_json(header).removesuffix(b"}") + b',"state":'  # In lockstep it is saved in every round.
        own_rules = {key for key in ("detector", "update") if ":" in getattr(protocol, key)}
        self._free_form = own_rules | {"neighborhood", "configured_input", "readings", "settings"}

    def encode(self, state: Mapping[str, Any]) -> bytes:
        return b"".join((self._opening, to_json(state), b"}"))

    def decode(self, content: bytes, fresh: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
        """The state, and what its owner should be told about it. `fresh` is the state of a new agent.

        Raises an `InputError` for the state of another agent or a later release.
        """
        saved = from_json(content)
        if saved["format_version"] > FORMAT_VERSION:
            raise InputError("saved by a later release. Upgrade trustmesh.")
        owner = {"quantities": None} | saved["owner"]
        for key, ours in ({"quantities": None} | self._owner).items():
            if owner[key] != ours and key not in self._may_change:
                raise InputError(
                    f"saved with {key} = {owner[key]!r}, but the config has {ours!r}. "
                    "Restore the config, or move the file away to start afresh."
                )
        state = saved["state"]
        notice = self._review_evidence(saved, fresh) if "observers" in state else None
        if not self._fits(state, fresh) or not 0 <= state["round"] < 2**53:
            raise DamagedState("its numbers do not fit this agent")
        return state, notice

    def _review_evidence(self, saved: dict[str, Any], fresh: Mapping[str, Any]) -> str | None:
        """Drop evidence that was gathered under other settings."""
        honest, new = saved["state"]["observers"], fresh["observers"]
        keys = [f"protocol.{key}" for key in self._evidence_for]
        if saved["owner"]["detector"] != self._owner["detector"]:
            changed = ["protocol.detector"]
        elif "evidence_for" in saved:
            changed = [
                f"protocol.{key}" for key, ours in self._evidence_for.items() if saved["evidence_for"].get(key) != ours
            ]
        elif self._fits({"detector": honest["detector"]}, new):
            unknown = f"kept evidence saved by early 0.1.0. If {' or '.join(keys)} has changed since, delete the state"
            return unknown if keys else None
        else:
            changed = keys[:1]
        if not changed:
            return None
        honest |= {key: new[key] for key in ("detector", "trusted", "ever_scored")}
        saved["state"].pop("score_counts", None)
        return f"{' and '.join(changed)} changed, so the saved evidence is dropped and every neighbor is judged anew"

    def _fits(self, saved: Any, fresh: Any) -> bool:
        """Whether all that both have is finite and has the same shape. A user's own rule may keep anything."""
        if isinstance(fresh, Mapping):
            return all(self._fits(saved[key], fresh[key]) for key in (saved.keys() & fresh.keys()) - self._free_form)
        if isinstance(fresh, list) and fresh and isinstance(fresh[0], Mapping):
            return len(saved) == len(fresh) and all(map(self._fits, saved, fresh))
        if fresh is None:
            return True
        numbers = np.array(saved)
        same_kind = np.can_cast(numbers.dtype, np.array(fresh).dtype, "same_kind") or not numbers.size
        return numbers.shape == np.shape(fresh) and same_kind and bool(np.isfinite(numbers).all())


def _digest(setting: Any) -> str:
    """The same for 0 and 0.0, and whatever the order of a table's keys."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(value[key]) for key in sorted(value)}
        return float(value) if isinstance(value, int) else value

    return hashlib.sha256(to_json(plain(setting))).hexdigest()[:12]
