"""Whose word counts, when any number of robots may lie about their links.

A robot *keeps* every neighbor that it lists and does not exclude, even a silent one. A *group* is two or more running
robots that all keep each other, directly or through others. There is no vote, since liars may be the majority:

1. A robot counts unless a group that counts excludes it.
2. Whoever is kept by a robot that counts, counts. One honest neighbor thus outweighs any number of false exclusions.
   A robot with no scores for a neighbor gives way, though, to two that exclude it, or to a trusted one.
3. A robot in a group counts unless it confirms its exclusion: it must be in touch with one of those that exclude it,
   and exclude nobody who counts. Otherwise there are two accounts of the fleet, and nothing tells which is true.
   Nor does a group go on the word of one robot, which could be hiding the far side of a split.

Statuses cannot tell a few honest robots that exclude many liars from a few liars that claim to exclude many honest
ones. Robots that the operator trusts settle that: they count, and being in a group then makes no difference.
"""

from collections import Counter
from collections.abc import Collection, Mapping

import networkx as nx

from ...agents.protocol.peer import EXCLUDING, LinkState
from ...broker.messages import LinkStatus

_OUT_OF_TOUCH = (LinkState.SILENT, LinkState.UNSCORED)

Links = Mapping[str, Mapping[str, LinkStatus]]
"""By running robot, then by neighbor."""


def who_counts(links: Links, expected: set[str], trusted: Collection[str]) -> set[str]:
    """Of the running robots, the `expected` ones, and those that they list."""
    excludes = {name: {other for other, link in own.items() if link.state in EXCLUDING} for name, own in links.items()}
    accusations = Counter(other for name in links for other in excludes[name] for _ in range(1 + (name in trusted)))

    def is_kept(other: str, link: LinkStatus) -> bool:
        return link.state not in EXCLUDING and not (link.state == LinkState.UNSCORED and accusations[other] > 1)

    keeps = nx.DiGraph({name: [other for other in own if is_kept(other, own[other])] for name, own in links.items()})
    everyone, counted = expected.union(links), set[str]()
    keeps.add_nodes_from([*everyone, *trusted])
    groups = () if trusted else nx.strongly_connected_components(keeps)
    group_of = {name: group for group in groups if len(group) > 1 for name in group}
    grouped = set(group_of)
    judges = set(links) if trusted else grouped

    def spared_by(robots: set[str]) -> set[str]:
        return everyone.difference(*(excludes[judge] for judge in judges & robots))

    def disputes(name: str) -> bool:
        accusers = {judge for judge in judges & counted if not excludes[judge].isdisjoint(group_of[name])}
        in_touch = {other for other, link in links[name].items() if link.state not in _OUT_OF_TOUCH}
        confirms = any(name in excludes[other] for other in accusers & in_touch)
        return len(accusers) < 2 or not confirms or not counted.isdisjoint(excludes[name])

    fresh = spared_by(everyone).union(trusted) or everyone
    while fresh:
        counted.update(*nx.bfs_layers(keeps, list(fresh)))
        fresh = spared_by(counted) - counted or set(filter(disputes, grouped - counted))
    return counted
