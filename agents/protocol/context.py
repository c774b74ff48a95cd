"""What the parts of a machine share."""

import math

from ...broker.messages import Control
from ...common.log import RateLimitedLog
from ..config import AgentConfig
from .effects import Effect, Log
from .shared_settings import SettingsCheck


class Context:
    def __init__(self, config: AgentConfig, *, asks_sensor: bool) -> None:
        self.take_config(config)
        self.is_testbed = config.mode == "testbed"
        self.runs_free = config.runs_free
        self.asks_sensor = asks_sensor
        self.topics = config.broker.topics
        self.effects: list[Effect] = []
        self.warnings = RateLimitedLog(self.log)
        self.control = Control(revision=0)
        """The orchestrator's latest order."""
        self.connected = False
        self.received_at = -math.inf
        """When anything last came from the broker."""

    def take_config(self, config: AgentConfig) -> None:
        """The operator may change a few keys between rounds."""
        self.config, self.layout = config, config.layout
        self.settings = None if config.mode == "testbed" else SettingsCheck(config)
        """A testbed's agents all have their settings from one scenario, and so compare none."""

    def log(self, text: str) -> None:
        self.effects.append(Log(text))
