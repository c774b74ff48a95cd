"""Who a field agent's neighbors should be. Its config, its operator and its own program all have a say."""

from collections.abc import Mapping
from typing import Any

from ...broker.messages import Membership
from ..config import MAX_NEIGHBORS
from .peer import EXCLUDING, Peer

_MAX_FORMER = 256  # Neighbors that are gone but remembered, apart from those that are excluded.


class Neighborhood:
    """The operator's list replaces the config's. Its changes also apply to whatever the program has chosen since."""

    def __init__(self, configured: list[str]) -> None:
        self._configured = configured
        self.order = Membership(revision=0, neighbors=configured)
        self.wanted = configured
        self.changed = False
        self._pardoned: set[str] = set()
        self._dismissed: set[str] = set()

    def choose(self, names: list[str]) -> None:
        self.wanted, self.changed = names, self.changed or names != self.wanted

    def obey(self, order: Membership) -> None:
        if order == self.order:
            return
        before, after = set(self.order.neighbors), set(order.neighbors)
        self._dismissed |= before - after
        self._pardoned |= {name for name, number in order.pardons.items() if self.order.pardons.get(name) != number}
        added = [name for name in order.neighbors if name not in before and name not in self.wanted]
        self.wanted = [name for name in self.wanted if name in after or name not in before] + added
        self.order, self.changed = order, True

    def take_changes(self) -> tuple[set[str], set[str]]:
        """Whom the operator has pardoned, and whom it has removed, since the last call."""
        changes = self._pardoned, self._dismissed
        self.changed, self._pardoned, self._dismissed = False, set(), set()
        return changes

    def peers_to_keep(self, peers: Mapping[str, Peer]) -> list[str]:
        """The wanted neighbors, and as many former ones as fit. Exclusions are the last to be forgotten."""
        wanted = set(self.wanted)
        former = sorted((name for name in peers if name not in wanted), key=lambda name: -peers[name].spoke_in)
        excluded = [name for name in former if peers[name].state in EXCLUDING]
        kept = wanted.union(excluded[:MAX_NEIGHBORS], [name for name in former if name not in excluded][:_MAX_FORMER])
        return [name for name in dict.fromkeys([*peers, *self.wanted]) if name in kept]

    def state(self) -> dict[str, Any]:
        return {"configured": self._configured, "order": self.order.model_dump()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """A config whose neighbors were edited since outranks the saved order, until the operator repeats that."""
        order = Membership.model_validate(saved["order"])
        if set(saved["configured"]) != set(self._configured):
            order = order.model_copy(update={"neighbors": self._configured, "revision": 0})
        self.order, self.wanted = order, order.neighbors
