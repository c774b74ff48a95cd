"""An agent's state on disk, replaced in one step after every round.

It is saved before the next value is sent. A restarted agent therefore never contradicts what its
neighbors have already heard, which they would count as a violation.
"""

from pathlib import Path

from pydantic_core import from_json, to_json

from ..common.errors import InputError
from ..common.files import write_atomically
from .config import AgentConfig
from .core import Core

FORMAT_VERSION = 1


class StateFile:
    def __init__(self, path: Path, config: AgentConfig) -> None:
        self._path = path
        self._durable = config.mode == "field"  # A robot can lose power; a testbed's agent is only ever killed.
        self._owner = {
            "name": config.name,
            "mesh": config.broker.mesh,
            "mode": config.mode,
            "neighbors": config.neighbors,
            "dimensions": len(config.value),
            "range": list(config.range),
            "detector": config.protocol.detector,
            "update": config.protocol.update,
            "start": config.protocol.start,
        }

    def save(self, core: Core) -> None:
        content = {"format_version": FORMAT_VERSION, "owner": self._owner, "state": core.state()}
        write_atomically(self._path, to_json(content), durable=self._durable)

    def load_into(self, core: Core) -> None:
        """Restore `core` if there is a saved state. One that does not fit is refused, and left as it is."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if not self._path.exists():
            return
        try:
            saved = from_json(self._path.read_bytes())
            if saved["format_version"] > FORMAT_VERSION:
                raise InputError(f"{self._path}: saved by a later release. Upgrade trustmesh.")
            for key, ours in self._owner.items():
                if saved["owner"][key] != ours:
                    raise InputError(
                        f"{self._path}: saved with {key} = {saved['owner'][key]!r}, but the config has {ours!r}. "
                        "Restore the config, or move the file away to start afresh."
                    )
            core.restore(saved["state"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{self._path}: not an agent's state ({error!r}). Move it away to start afresh.") from None
