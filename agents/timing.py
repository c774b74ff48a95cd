"""The times that an agent and whoever watches it must work out alike."""


def longest_wait(deadline: float, period: float) -> float:
    """Seconds that an agent waits for a silent neighbor."""
    return max(deadline, 2 * period)


def heartbeat_seconds(deadline: float) -> float:
    """The time between an agent's statuses. A large network has a long deadline, and so sends fewer."""
    return max(1, deadline / 4)
