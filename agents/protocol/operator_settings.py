"""The settings that the operator has changed on a running fleet. They outrank the config's."""

from collections.abc import Mapping
from typing import Any

from ...common.errors import InputError
from ...common.troubles import Code, Trouble
from ..config import AgentConfig


class OperatorSettings:
    def __init__(self, config: AgentConfig) -> None:
        self._configured = config
        if config.runs_free and not config.objective:  # Its first reading must not stand in the way of a new range.
            dimensions = None if config.quantities else config.layout.dimensions
            self._configured = config.model_copy(update={"value": None, "dimensions": dimensions})
        self.taken: Mapping[str, Any] = {}
        """The last that fitted. They stay in force while an order does not."""
        self.troubles: list[Trouble] = []

    def take(self, settings: Mapping[str, Any]) -> AgentConfig | None:
        """The config to go on with, if that is another one."""
        self.troubles = []
        if settings == self.taken:
            return None
        try:
            config = self._configured.with_settings(settings)
        except InputError as error:
            self.troubles = [Trouble(Code.BAD_SETTINGS, f"it cannot take {' '.join(str(error).split())}")]
            return None
        self.taken = settings
        return config
