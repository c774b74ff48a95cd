"""What runs on a robot. It imports numpy, pydantic and the MQTT client, and nothing heavier."""

from .agent import Agent, Round
from .config import AgentConfig
from .errors import InputError

__all__ = ["Agent", "AgentConfig", "InputError", "Round"]
