"""The communication graph, as flat arrays whose size is linear in the number of links."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..common.errors import InputError
from ..consensus.arrays import Flags, Floats, Indices
from .motion import Motion

if TYPE_CHECKING:
    from scipy.sparse import coo_array

MAX_AGENTS = 2_000_000
MAX_LINKS = 20_000_000

_FLOAT = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,30}([eE][-+]?[0-9]{1,2})?|[eE]\+[0-9]{2,3})")


class Arcs(NamedTuple):
    """Directed links as agent numbers, sorted by observer and then by neighbor."""

    observer: Indices
    neighbor: Indices

    def of(self, observers: Flags) -> "Arcs":
        """The links that these agents listen on."""
        kept = observers[self.observer]
        return Arcs(self.observer[kept], self.neighbor[kept])

    def span(self, observer: int) -> slice:
        """Where one observer's links are."""
        start, stop = self.observer.searchsorted([observer, observer + 1])
        return slice(int(start), int(stop))


@dataclass(frozen=True)
class Network:
    """Agents are numbered by their place in `names`. `edges` holds each undirected link once."""

    names: list[str]
    edges: Indices
    malicious: Flags
    """Who is malicious from the start."""
    positions: Floats | None = None
    """Where to draw each agent, if the graph says; NaN for added attackers."""
    motion: Motion | None = None
    """If agents move, `edges` holds every pair, and this says which of them are in range."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names of agents, such as the ids of a graph file that also has labels."""

    @cached_property
    def arcs(self) -> Arcs:
        """Every link in both directions."""
        first, second = self.edges.T
        size = len(self.names)
        codes = np.concatenate([first * size + second, second * size + first])
        codes.sort()
        return Arcs(*np.divmod(codes, size))

    @cached_property
    def watched(self) -> Arcs:
        """The links of legitimate observers. Scores, evidence and trust are all listed in this order."""
        return self.arcs.of(~self.malicious)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    def number(self, name: str, key: str) -> int:
        """The number of the agent that the setting `key` names."""
        if name in self.numbers:
            return self.numbers[name]
        meant = self.spelled(name)
        if meant not in self.numbers or not (name in self.aliases or composed(meant) == canonical(name)):
            raise InputError(f"{key}: there is no agent {name!r}. The agents are {listing(self.names)}.")
        return self.numbers[meant]

    def spelled(self, name: str) -> str:
        """The agent that a file means by `name`, which may differ in letter case, as 3.0 from 3, or be an alias."""
        if name in self.numbers:
            return name
        return self.aliases.get(name) or self._by_folded_name.get(folded(whole(name))) or name

    @cached_property
    def _by_folded_name(self) -> dict[str, str | None]:
        names: dict[str, str | None] = {}
        for name in self.names:
            names[folded(name)] = None if folded(name) in names else name
        return names

    def neighbors(self, agent: int) -> list[str]:
        return [self.names[neighbor] for neighbor in self.arcs.neighbor[self.arcs.span(agent)]]

    def edges_among(self, members: Flags) -> Indices:
        return self.edges[members[self.edges].all(axis=1)]

    def degrees_among(self, members: Flags) -> Indices:
        """Each member's number of neighbors that are members too."""
        return np.bincount(self.edges_among(members).ravel(), minlength=len(members))[members]

    def parts_among(self, members: Flags) -> list[Indices]:
        """The connected parts of the graph on `members`, largest first."""
        labels = component_labels(len(members), self.edges_among(members))[members]
        order = np.argsort(labels, kind="stable")
        parts = np.split(np.flatnonzero(members)[order], np.flatnonzero(np.diff(labels[order])) + 1)
        return sorted(parts, key=len, reverse=True)


def folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def composed(name: str) -> str:
    """The same for both of Unicode's ways to encode an accent."""
    return unicodedata.normalize("NFC", name)


def whole(name: str) -> str:
    """A whole number that is written as a float, such as 3.0 or R's 1e+05, as an integer. Any other name as it is."""
    if _FLOAT.fullmatch(name) and (number := Decimal(name)) == int(number):
        return str(int(number))
    return name


def canonical(name: str) -> str:
    """The same for all spellings that a file may have of one node."""
    return composed(whole(name))


def component_labels(size: int, edges: Indices) -> Indices:
    from scipy.sparse.csgraph import connected_components

    return connected_components(_adjacency(size, edges), directed=False)[1]


def regions(network: Network, count: int) -> Indices:
    """A region for each agent, such that all are equally large and neighbors tend to share one."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = len(network.names)
    order = reverse_cuthill_mckee(_adjacency(size, network.edges).tocsr())
    return np.argsort(order) * count // size


def _adjacency(size: int, edges: Indices) -> "coo_array":
    from scipy.sparse import coo_array

    return coo_array((np.ones(len(edges), dtype=np.int8), tuple(edges.T.astype(np.int32))), shape=(size, size))


def listing(names: list[str], most: int = 8) -> str:
    """Names for a message: the first few, and how many more there are."""
    shown = ", ".join(name if name.isalnum() else repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
