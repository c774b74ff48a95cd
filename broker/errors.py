"""Our side's trouble with the broker, and a peer's bad message, as two types."""


class BrokerError(ConnectionError):
    """The broker cannot be reached, or refuses the connection. The message says which."""


class Refused(BrokerError):
    """The broker is there, and trying again with the same settings will not help."""


class LoginRefused(Refused):
    """It does not know this user, or not by this password."""


class HungUp(BrokerError):
    """It closed the connection. Under MQTT 3.1.1 that is how a broker says no to most things, and also how it stops."""


class BadMessage(ValueError):
    """A payload is not a valid message. It is the sender's fault, and never a reason to stop."""
