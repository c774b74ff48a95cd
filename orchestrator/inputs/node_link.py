"""JSON with a list of nodes and a list of links, as NetworkX, D3 and Cytoscape write it."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from ...common.errors import InputError
from ..network import MAX_AGENTS
from .declared_graph import DeclaredGraph
from .json_stream import JsonStream
from .simple_graph import Graph
from .source import Source

MAX_JSON_BYTES = 128 * 2**20

_ATTRIBUTES = {"label", "name", "x", "y"}
_WANTED = {"id", "data", "source", "target", "weight", *_ATTRIBUTES}
_LISTS = {"nodes": "node", "links": "link", "edges": "link"}


def read_node_link(source: Source) -> Graph:
    source.check_bytes(source.size, MAX_JSON_BYTES, unpacked=False)
    graph, nodes = DeclaredGraph(source), 0

    @cache
    def by_place() -> bool:
        """Without ids, D3's links give a node's name, or its place in the list."""
        for before, (kind, item) in enumerate(_parts(source)):
            if kind == "link":
                return isinstance(_link(source, item)["source"], int)
            if before > MAX_AGENTS:
                raise source.error(f"more nodes than the limit of {MAX_AGENTS:,}.")
        return True

    for kind, item in _parts(source):
        if kind == "link":
            link = _link(source, item)
            weight = str(link["weight"]) if "weight" in link else None
            graph.add_link(_id(link["source"]), _id(link["target"]), weight)
        elif kind == "node":
            fields = item if isinstance(item, dict) else {} if item is None else {"id": item}
            if "id" not in fields and isinstance(fields.get("data"), dict):
                fields = fields["data"]
            id = _id(fields["id"] if "id" in fields else nodes if by_place() else fields.get("name", ""))
            graph.add_node(id, {key: _id(fields[key]) for key in fields.keys() & _ATTRIBUTES})
            nodes += 1
        else:
            graph.directed = item is True
    return graph.finish("node-link JSON")


def _parts(source: Source) -> Iterator[tuple[str, Any]]:
    """Each `node` and `link` in the order of the file, and whether it is `directed`."""
    stream, found = JsonStream(source, _WANTED), set[str]()

    def within(*, is_outermost: bool) -> Iterator[tuple[str, Any]]:
        for key in stream.keys():  # noqa: SIM118
            if key in _LISTS and stream.peek() == "[":
                found.add(kind := _LISTS[key])
                yield from ((kind, stream.value()) for _ in stream.items())
            elif key == "elements" and is_outermost and stream.peek() == "{":
                yield from within(is_outermost=False)
            elif key == "directed":
                yield key, stream.value()
            else:
                stream.skip()

    if stream.peek() == "{":
        yield from within(is_outermost=True)
        stream.end()
    if len(found) < 2:
        raise _not_a_graph(source)


def _link(source: Source, item: Any) -> dict[str, Any]:
    match item:
        case ({"source": _, "target": _} as link) | {"data": {"source": _, "target": _} as link}:
            return link
    raise _not_a_graph(source)


def _not_a_graph(source: Source) -> InputError:
    return source.error(
        'this is JSON, but not a graph with "nodes", and "links" or "edges" that have a "source" and a "target". '
        "NetworkX writes one with node_link_data."
    )


def _id(value: Any) -> str:
    """A list was a tuple, such as a node of a grid, and an object is the node itself."""
    if isinstance(value, dict):
        return _id(value.get("id", ""))
    return str(tuple(value) if isinstance(value, list) else value)
