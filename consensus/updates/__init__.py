"""Updates turn the values of trusted neighbors into an agent's next value."""

from ..catalog import UPDATES
from .admm import Admm
from .base import Contact, Exchange, Offers, Update
from .confidence import Confidence
from .flow import Flow
from .refund import Refund
from .weighted import Weighted
from .wmsr import Wmsr

__all__ = [
    "UPDATES",
    "Admm",
    "Confidence",
    "Contact",
    "Exchange",
    "Flow",
    "Offers",
    "Refund",
    "Update",
    "Weighted",
    "Wmsr",
    "find_update",
]


def find_update(name: str) -> type[Update]:
    return UPDATES.find(name)
