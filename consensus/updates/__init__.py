"""Updates turn the values of trusted neighbors into an agent's next value."""

from ..rules import find_rule
from .base import Exchange, Update
from .confidence import Confidence
from .refund import Refund
from .weighted import Weighted
from .wmsr import Wmsr

__all__ = ["UPDATES", "Exchange", "Update", "find_update"]

UPDATES: dict[str, type[Update]] = {
    "weighted": Weighted,
    "refund": Refund,
    "confidence": Confidence,
    "wmsr": Wmsr,
}


def find_update(name: str) -> type[Update]:
    return find_rule(name, UPDATES, Update)
