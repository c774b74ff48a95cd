"""What every graph reader produces, and the tidying that they share."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError
from ...consensus.arrays import Floats, Indices
from ..network import MAX_AGENTS, MAX_LINKS


class Graph(NamedTuple):
    names: list[str]
    edges: Indices
    positions: Floats | None
    notices: list[str]


def check_size(path: Path, nodes: int, links: int) -> None:
    if not 2 <= nodes <= MAX_AGENTS:
        raise InputError(f"{path}: {nodes:,} nodes, but a network has 2 to {MAX_AGENTS:,}.")
    if links > MAX_LINKS:
        raise InputError(f"{path}: {links:,} links are above the limit of {MAX_LINKS:,}.")


def tidy(path: Path, names: list[str], pairs: ArrayLike, *, directed: bool, positions: Floats | None = None) -> Graph:
    """A simple undirected graph, with a notice of what was changed to make it one."""
    ends = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
    check_size(path, len(names), len(ends))
    for name in (name for name, count in Counter(names).items() if count > 1 or not name):
        raise InputError(f"{path}: the node name {name!r} is empty or repeated. Give each node its own.")
    proper = ends[ends[:, 0] != ends[:, 1]]
    edges = np.unique(np.sort(proper, axis=1), axis=0)
    distinct = len(np.unique(proper, axis=0)) if directed else len(edges)
    changes = {
        "self-loops dropped": len(ends) - len(proper),
        "repeated edges merged": len(proper) - distinct,
        "one-way edges made two-way": 2 * len(edges) - distinct if directed else 0,
    }
    summary = ", ".join(f"{change}: {count}" for change, count in changes.items() if count)
    return Graph(names, edges, positions, [f"{path}: {summary}."] if summary else [])


def number_ends(path: Path, ids: list[str], links: Iterable[tuple[str, str]]) -> list[tuple[int, int]]:
    numbers = {id: number for number, id in enumerate(ids)}
    if len(numbers) < len(ids):
        raise InputError(f"{path}: two nodes have the id {Counter(ids).most_common(1)[0][0]!r}. Change one.")
    try:
        return [(numbers[source], numbers[target]) for source, target in links]
    except KeyError as error:
        raise InputError(f"{path}: an edge ends at {error}, which is not a node. Declare it.") from None
