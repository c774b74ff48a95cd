"""A user's network: works out the file's format, and reads the formats that are tables."""

import re
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.files import read_text
from ..network import folded
from . import GraphFormat
from .markup import parse_gml, parse_graphml
from .simple_graph import Graph, check_size, tidy
from .table import MAX_FILE_BYTES, Row, Table, is_number, parse_table

_ENDS = (
    ("source", "from", "src", "node1", "fromnodeid", "node_1"),
    ("target", "to", "dst", "destination", "node2", "tonodeid", "node_2"),
)


def read_graph(path: Path, format: GraphFormat | None, radius: float | None) -> Graph:
    text = read_text(path, MAX_FILE_BYTES)
    format = format or _marked_format(text)
    if format == "graphml":
        return parse_graphml(text, path)
    if format == "gml":
        return parse_gml(text, path)
    if format == "mtx":
        return _matrix_market(text, path)
    table = parse_table(text, path)
    format = format or _table_format(table, radius)
    if format == "positions":
        return _positions(table, radius)
    return _matrix(table) if format == "matrix" else _edge_list(table)


def _marked_format(text: str) -> GraphFormat | None:
    start = text[:10_000].lstrip().lower()
    if start.startswith("%%matrixmarket"):
        return "mtx"
    if start.startswith(("<?xml", "<graphml", "<!")):
        return "graphml"
    return "gml" if re.search(r"(?m)^[ \t]*graph\s*\[", start) else None


def _table_format(table: Table, radius: float | None) -> GraphFormat:
    if table.find_header(*_ENDS):
        return "edges"
    if radius is not None or table.find_header(("x",), ("y",)):
        return "positions"
    rows = table.untitled()
    width = len(rows[-1].cells)
    square = len(rows) == width
    if (square and not rows[0].cell(0)) or (width > 3 and len(rows) - width in (0, 1)):
        return "matrix"
    if width == 2 and not (square and all(map(is_number, rows[-1].cells))):
        return "edges"
    raise InputError(
        f"{table.path}: {len(rows)} rows of {width} columns could be read in more than one way. "
        'Set network.format to "edges", "matrix" or "positions".'
    )


def _edge_list(table: Table) -> Graph:
    header = table.find_header(*_ENDS)
    columns, rows = header or ([0, 1], table.untitled())
    numbers: dict[str, int] = {}
    pairs = []
    for row in rows:
        ends = [row.name(column) for column in columns]
        if not all(ends) or (not header and len(row.cells) != len(rows[0].cells)):
            raise table.error(row, "expected two node names. Quote a name that holds the separator.")
        pairs.append([numbers.setdefault(end, len(numbers)) for end in ends])
    if not header and len(pairs) > 1 and min(map(min, pairs[1:])) > 1:
        raise table.error(rows[0], "this is a header, or a link apart from all others. Use the header source,target.")
    return tidy(table.path, list(numbers), pairs, directed=False)


def _matrix(table: Table) -> Graph:
    rows = table.untitled()
    width = len(rows[-1].cells)
    header = rows[0] if len(rows) == width + 1 or not is_number(rows[0].cell(0)) else None
    body = rows[1:] if header else rows
    size = len(body)
    labels = int(width == size + 1)
    for row in (row for row in body if len(row.cells) != size + labels):
        raise table.error(row, f"{len(row.cells)} cells, but a matrix of {size} rows must be square. Fill gaps with 0.")
    names = [row.name(0) if labels else str(number) for number, row in enumerate(body)]
    if header:
        headings = [header.name(column) for column in range(len(header.cells))][-size:]
        if len(headings) != size or (labels and list(map(folded, headings)) != list(map(folded, names))):
            raise table.error(header, "the columns should be named like the rows, in the same order.")
        names = names if labels else headings
    pairs = [(i, j) for i, row in enumerate(body) for j in range(size) if table.number(row, labels + j)]
    return tidy(table.path, names, pairs, directed=True)


def _positions(table: Table, radius: float | None) -> Graph:
    from scipy.spatial import KDTree

    if radius is None:
        raise InputError(f"{table.path}: positions need network.radius, the radio range in the same units.")
    header = table.find_header(("x",), ("y",), ("z",)) or table.find_header(("x",), ("y",))
    if header is None:
        raise InputError(f"{table.path}: positions need a header such as name,x,y or name,x,y,z.")
    axes, rows = header
    check_size(table.path, len(rows), 0)
    named = table.find_header(("name", "id", "node", "agent", "robot", "label"))
    column = named[0][0] if named else None if 0 in axes else 0
    names = [str(number) if column is None else row.name(column) for number, row in enumerate(rows)]
    points = np.array([[table.number(row, axis) for axis in axes] for row in rows])
    tree = KDTree(points)
    check_size(table.path, len(rows), (int(tree.count_neighbors(tree, radius)) - len(rows)) // 2)
    pairs = tree.query_pairs(radius, output_type="ndarray")
    return tidy(table.path, names, pairs, directed=False, positions=points[:, :2])


def _matrix_market(text: str, path: Path) -> Graph:
    """Read here and not by SciPy, which allocates whatever size the file declares."""
    lines = [Row(line, content.split()) for line, content in enumerate(text.split("\n"), 1) if content.strip()]
    table = Table(path, [row for row in lines if not row.cell(0).startswith("%")])
    if not table.rows or lines[0].cell(2).lower() != "coordinate":
        raise InputError(f"{path}: expected `%%MatrixMarket matrix coordinate` and a size. Save a dense matrix as CSV.")
    shape, *entries = table.rows
    size, columns, count = (int(table.number(shape, column)) for column in range(3))
    check_size(path, size, count)
    if size != columns or count != len(entries):
        raise table.error(shape, f"expected a square matrix with the {len(entries)} entries that follow.")
    pairs = []
    for row in entries:
        ends = [table.number(row, column) for column in range(2)]
        if not all(end.is_integer() and 1 <= end <= size for end in ends):
            raise table.error(row, f"rows and columns are numbered from 1 to {size}.")
        if len(row.cells) == 2 or any(table.number(row, column) for column in range(2, len(row.cells))):
            pairs.append([int(end) - 1 for end in ends])
    names = [str(number + 1) for number in range(size)]
    return tidy(path, names, pairs, directed=lines[0].cell(4).lower() == "general")
