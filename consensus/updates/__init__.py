"""Updates turn the values of trusted neighbors into an agent's next value."""

from ..catalog import UPDATES
from .base import Exchange, Update
from .confidence import Confidence
from .refund import Refund
from .weighted import Weighted
from .wmsr import Wmsr

__all__ = ["UPDATES", "Confidence", "Exchange", "Refund", "Update", "Weighted", "Wmsr", "find_update"]


def find_update(name: str) -> type[Update]:
    return UPDATES.find(name)
