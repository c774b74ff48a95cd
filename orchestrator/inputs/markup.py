"""GraphML and GML. NetworkX refuses repeated labels and edges, which real topology files have."""

import html
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...common.errors import InputError
from .simple_graph import Graph, number_ends, tidy

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]]+')

Attributes = dict[str, str]


def parse_graphml(text: str, path: Path) -> Graph:
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities can expand without limit, so they are refused. Remove <!ENTITY ...>.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid GraphML: {error}.") from error
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        raise InputError(f"{path}: expected one graph, without nested graphs or hyperedges.")
    keys = {key.get("id"): key.get("attr.name", "").lower() for key in root.iterfind("{*}key")}
    nodes = [
        {keys.get(data.get("key"), ""): data.text or "" for data in node.iterfind("{*}data")}
        | {"id": node.get("id", "")}
        for node in graphs[0].iterfind("{*}node")
    ]
    edges = [edge.attrib for edge in graphs[0].iterfind("{*}edge")]
    return _assemble(path, nodes, edges, directed=graphs[0].get("edgedefault") == "directed")


def parse_gml(text: str, path: Path) -> Graph:
    graphs = [value for key, value in _gml_entries(text, path) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"{path}: expected one `graph [ ... ]`, but found {len(graphs)}.")

    def records(kind: str) -> list[Attributes]:
        lists = (entries for key, entries in graphs[0] if key == kind and isinstance(entries, list))
        return [{key: value for key, value in entries if isinstance(value, str)} for entries in lists]

    return _assemble(path, records("node"), records("edge"), directed=("directed", "1") in graphs[0])


def _gml_entries(text: str, path: Path) -> list[tuple[str, Any]]:
    open_lists: list[list[tuple[str, Any]]] = [[]]
    key = None
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and token[0].isalpha():
            key = token.lower()
        elif key is None or token == "]":
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"{path}, line {line}: not valid GML: unexpected {token[:40]!r}.")
        else:
            value = [] if token == "[" else html.unescape(token.strip('"'))
            open_lists[-1].append((key, value))
            if isinstance(value, list):
                open_lists.append(value)
            key = None
    if key is not None or len(open_lists) > 1:
        raise InputError(f"{path}: the GML ends early. Check that the file is complete.")
    return open_lists[0]


def _assemble(path: Path, nodes: list[Attributes], edges: list[Attributes], *, directed: bool) -> Graph:
    ids = [node.get("id", "") for node in nodes]
    pairs = number_ends(path, ids, ((edge.get("source", ""), edge.get("target", "")) for edge in edges))
    labels = [node.get("label", "").strip() for node in nodes]
    labeled = all(labels) and len(set(labels)) == len(labels)
    places = [(node.get("x", node.get("longitude")), node.get("y", node.get("latitude"))) for node in nodes]
    try:
        positions = np.array(places, dtype=np.float64)
    except ValueError:
        positions = np.array(np.nan)
    complete = np.isfinite(positions).all()
    graph = tidy(path, labels if labeled else ids, pairs, directed=directed, positions=positions if complete else None)
    if any(labels) and not labeled:
        graph.notices.append(f"{path}: labels are repeated or missing, so nodes are named by their ids.")
    return graph
