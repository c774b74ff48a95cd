"""A deployed fleet's settings, in its template and its robots' `agent.toml`, and the edits that change them."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from ...agents.config import AgentConfig
from ...broker.roster import Roster
from ...common.errors import InputError
from ...common.files import MAX_SETTINGS_BYTES, read_text, read_toml
from ...common.validation import validate, with_key
from ...consensus import Protocol
from ...consensus.updates import find_update
from ..deploy.contents import AGENT_FILE, CALIBRATION_FILE
from ..deploy.template import AUTO_BUDGETS, TEMPLATE_FILE, encode_template
from .assignments import with_settings, with_settings_written
from .budgets import AUTO, budget_keys, fleet_factor, safe_budgets
from .readings import Typed
from .shared import shared_settings

_CALIBRATION = "protocol.calibration"
_USED_BEFORE_VALIDATION = [
    ("a table of keys", dict, ("protocol", "broker", "quantities", "objective")),
    ("a number", int | float, ("low", "high")),
    ("a whole number", int, ("dimensions",)),
    ("a list", list, (AUTO_BUDGETS,)),
]


class FleetSettings:
    """`folders` are the members', of which any may have gone to its robot. `written` are the deployment's files."""

    def __init__(self, folder: Path, folders: Mapping[str, str], roster: Roster, written: Collection[str]) -> None:
        self._folder, self._folders, self._written = folder, folders, written
        self._ordered = roster.ordered_settings
        self.members: dict[str, dict[str, Any]] = {}
        """The keys of those whose folders are here. One that cannot be read must not stop a robot's removal."""
        for name, own in folders.items():
            with suppress(InputError):
                self.members[name] = _read_keys(folder / own / AGENT_FILE)

        template = _read_keys(folder / TEMPLATE_FILE) if (folder / TEMPLATE_FILE).exists() else None
        if template is not None and TEMPLATE_FILE not in written:
            raise InputError(f"{folder / TEMPLATE_FILE} is in the way, and trustmesh did not write it. Move it away.")
        self.auto_budgets: list[str] = template.pop(AUTO_BUDGETS, []) if template else []
        self._saved = template, self.auto_budgets
        shared, doubt = shared_settings(template, list(self.members.values()), len(folders))
        self.shared = with_settings(shared, self._ordered) if shared else {}
        """Empty if nothing here has them."""
        self.doubts = [f"{doubt} Check {folder / TEMPLATE_FILE}, which new robots go by."] if doubt else []

    def config_of(self, name: str, order: Mapping[str, Any] | None = None) -> AgentConfig:
        """As that member runs, or would after a further `order`."""
        if name not in self.members:
            return self.ordinary_config()
        config = validate(AgentConfig, self.members[name], file := self._file_of(name))
        try:
            return config.with_settings({**self._ordered, **(order or {})})
        except InputError as error:
            raise InputError(f"{file} does not fit {error}") from None

    def ordinary_config(self, name: str | None = None, neighbors: Sequence[str] = ("another",)) -> AgentConfig:
        """Of a robot with nothing of its own."""
        keys = self._require_shared() | {"name": name or "any", "neighbors": list(neighbors)}
        if not self._can_lack_readings():
            keys["value"] = self._middle()
        return validate(AgentConfig, keys, f"robot {name!r}" if name else self._folder / TEMPLATE_FILE)

    def for_newcomer(self, name: str, neighbors: list[str], value: Typed) -> dict[str, Any]:
        """The keys of its `agent.toml`."""
        config, keys = self.ordinary_config(), {"name": name, "neighbors": neighbors, **self.shared}
        if value is None and config.objective and config.objective.rows is not None:
            value = self._middle()  # It is only where the search begins.
        if value is None and not self._can_lack_readings():
            raise InputError(f"under this fleet's {config.protocol.update} update, a robot needs --value.")
        readings = {key: numbers for key, numbers in config.layout.by_name(value).items() if numbers}
        if readings and config.quantities:
            keys["value"] = readings
        elif readings:
            if isinstance(value, list) and len(value) != (dimensions := config.layout.dimensions):
                raise InputError(f"--value has {len(value)} number(s), but this fleet's values have {dimensions}.")
            keys["value"] = value
            keys.pop("dimensions", None)  # The value says it, and 0.1.0 does not know the key.
        validate(AgentConfig, keys, "the new robot")
        return keys

    def change(self, settings: Mapping[str, Any], roster: Roster) -> dict[str, Any]:
        """Returns what to order: `settings`, with numbers for the automatic budgets. Every robot here must take it."""
        config = self.ordinary_config()
        auto = [key for key, value in settings.items() if value == AUTO and key in budget_keys(config)]
        if auto and (config.objective or not find_update(config.protocol.update).takes_budget):
            raise InputError(f"budget={AUTO} is for a fleet that seeks the mean, under flow or admm.")
        order = {key: value for key, value in settings.items() if key not in auto}
        changed = config.with_settings(order)
        if changed.quantities and order.get("protocol.budget") and all(it.budget for it in changed.quantities.values()):
            raise InputError(f"budget: each quantity has its own. Name one, as in {min(changed.quantities)}.budget.")
        self.auto_budgets = sorted({*self.auto_budgets, *auto} - order.keys())
        self.shared = with_settings(self.shared, order)
        order |= self.follow(roster)
        for name in self.members:
            self.config_of(name, order)
        for name, neighbors in roster.links.items():
            if neighbors:  # A budget takes room in a message.
                self.ordinary_config(name, neighbors)
        return order

    def follow(self, roster: Roster) -> dict[str, float]:
        """The automatic budgets that have to change, for the present range and this roster's links."""
        if not self.auto_budgets:
            return {}
        safe = safe_budgets(self.ordinary_config(), fleet_factor(roster.links, roaming=roster.roaming))
        budgets = {key: safe[key] for key in self.auto_budgets if key in safe}
        budgets = {key: it for key, it in budgets.items() if with_settings(self.shared, {key: it}) != self.shared}
        self.shared = with_settings(self.shared, budgets)
        return budgets

    def files(self, roster: Roster) -> dict[str, bytes]:
        """Those that have to change for this roster's settings."""
        files, settings = {}, roster.ordered_settings
        if self.shared and (self.shared, self.auto_budgets) != self._saved:
            auto = {AUTO_BUDGETS: self.auto_budgets} if self.auto_budgets else {}
            files[TEMPLATE_FILE] = encode_template(auto | self.shared)
        for name, keys in self.members.items() if settings != self._ordered else ():
            if name not in roster.links or with_settings(keys, settings) == keys:
                continue
            edits, own = dict(settings), self._folders[name]
            calibration = edits.pop(_CALIBRATION, None)
            if isinstance(calibration, dict) and calibration != keys.get("protocol", {}).get("calibration"):
                files[self._free(f"{own}/{CALIBRATION_FILE}")] = tomli_w.dumps(calibration).encode()
                edits[_CALIBRATION] = CALIBRATION_FILE
            text = read_text(self._file_of(name), MAX_SETTINGS_BYTES)
            files[f"{own}/{AGENT_FILE}"] = with_settings_written(text, edits).encode()
        return files

    def _require_shared(self) -> dict[str, Any]:
        if not self.shared:
            raise InputError(
                f"{self._folder} has no {TEMPLATE_FILE}, as 0.1.0 wrote none, and no robot's folder to take the "
                "settings from. Copy some back, this once: most of them decide."
            )
        return self.shared

    def _can_lack_readings(self) -> bool:
        update = self.shared.get("protocol", {}).get("update", Protocol().update)
        try:
            return find_update(update).runs_free and "objective" not in self.shared
        except ValueError:  # Validation names it.
            return True

    def _middle(self) -> list[float]:
        low, high = (self.shared.get(key, AgentConfig.model_fields[key].default) for key in ("low", "high"))
        return [(low + high) / 2] * self.shared.get("dimensions", 1)

    def _file_of(self, name: str) -> Path:
        return self._folder / self._folders[name] / AGENT_FILE

    def _free(self, path: str) -> str:
        if path not in self._written and (self._folder / path).exists():
            raise InputError(f"{self._folder / path} is in the way, and trustmesh did not write it. Move it away.")
        return path


def _read_keys(file: Path) -> dict[str, Any]:
    """With the calibration as a table."""
    keys = read_toml(file)
    for kind, types, names in _USED_BEFORE_VALIDATION:
        for name in (name for name in names if name in keys and not isinstance(keys[name], types)):
            raise InputError(f"{file}: {name} should be {kind}.")
    if isinstance(path := keys.get("protocol", {}).get("calibration"), str):
        return with_key(keys, _CALIBRATION, read_toml(file.parent / path))
    return keys
