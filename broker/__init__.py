"""Everything MQTT: topics, messages, the client adapter, and how to set up a broker."""

from .endpoint import Endpoint
from .errors import BrokerError

__all__ = ["BrokerError", "Endpoint"]
