"""Tables of where the nodes are. Those within radio range of each other are linked."""

import math
import re
from array import array
from itertools import islice

import numpy as np

from ...consensus.arrays import Floats
from ..network import MAX_AGENTS, MAX_LINKS
from . import RadiusUnit
from .cells import as_number, counts_up, find_heading, is_text, words_of
from .frame import Frame
from .simple_graph import Graph, check_nodes, tidy
from .source import Source
from .table import Table

_PLANE = {
    "x": ("x", "easting", "east", "xpos", "posx", "xcoord"),
    "y": ("y", "northing", "north", "ypos", "posy", "ycoord"),
}
_GLOBE = {"latitude": ("latitude", "lat"), "longitude": ("longitude", "lon", "lng", "long")}
_HEIGHT = ("z", "zpos", "posz", "zcoord")
_NAME = ("name", "id", "node", "agent", "robot", "label")
_UNTITLED = re.compile(r"(V|Var|X)?\d+")

_EARTH_RADIUS = {"m": 6_371_008.8, "km": 6371.0088, "degrees": 180 / math.pi}
_MOST_DEGREES = 5
_STEP = 256
_FARTHEST = 1e150  # Squares of distances must be finite.


def headed_positions(table: Table) -> Frame | None:
    """The table, if its header names two axes."""
    if _GLOBE.keys() & table.source.layout.columns.keys():
        return table.headed(_GLOBE)
    return table.headed(_PLANE, _is_above_numbers) or table.headed(_GLOBE, _is_above_numbers)


def _is_above_numbers(frame: Frame) -> bool:
    """Or x and y are two nodes of an edge list."""
    return not frame.head or not all(
        is_text(row.cell(axis)) for axis in frame.require(frame.roles or {}) for row in frame.head
    )


def read_positions(table: Table, radius: float | None, unit: RadiusUnit | None) -> Graph:
    source = table.source
    if radius is None:
        raise source.error("positions need network.radius, the radio range in the same units.")
    frame = headed_positions(table) or table.framed()
    ids = _ids_beside_row_numbers(frame)
    if ids is not None and _may_be_a_coordinate(frame, ids, radius):
        if ids == 1:
            source.doubt("taking column 2 for x. If it holds the names, set network.columns.name, x and y.")
        ids = None
    axes = _axes(frame, ids)
    named = _name_column(frame, list(axes.values())) if ids is None else ids
    names, coordinates = list[str](), array("d")
    for row in frame:
        names.append(str(len(names)) if named is None else row.name(named))
        coordinates.extend(table.number(row, column) for column in axes.values())
        if len(names) > MAX_AGENTS:
            raise source.error(f"more nodes than the limit of {MAX_AGENTS:,}.")
    check_nodes(source, len(names))
    points = np.frombuffer(coordinates).reshape(len(names), -1)
    places, reach = points[:, :2], f"{radius:g}"
    if "latitude" in axes:
        unit = unit or _assume_degrees(source, radius)
        reach += f" {unit}"
        points, radius, places = _on_the_globe(source, points, radius, _EARTH_RADIUS[unit])
    elif unit is not None:
        raise source.error(
            "network.radius_unit is for latitudes and longitudes. Give the radius in the unit of x and y."
        )
    graph = tidy(source, names, _pairs_within(source, points, radius), directed=False, positions=places)
    frame.announce(f"the positions of {graph} within {reach}", name=named, **axes)
    is_numbered = frame.index or ids is not None
    if is_numbered and named not in frame.index and not set(labels := _row_labels(frame)) & set(graph.names):
        return graph._replace(aliases=dict(zip(labels, graph.names, strict=True)))
    return graph


def _row_labels(frame: Frame) -> list[str]:
    return [row.name(0) for row in frame]


def _axes(frame: Frame, ids: int | None) -> dict[str, int]:
    stated = frame.source.layout.columns.keys()
    if frame.roles is None and not stated & {*_PLANE, *_GLOBE}:
        return dict(zip("xyz", _unheaded_axes(frame, ids), strict=False))
    roles = frame.roles or (_GLOBE if stated & _GLOBE.keys() else _PLANE)
    axes = dict(zip(roles, frame.require(roles), strict=True))
    if roles == _PLANE:
        if (height := frame.find("z", _HEIGHT, axes.values())) is not None:
            axes["z"] = height
        frame.check_units(list(axes.values()))
        if frame.header and "z" not in {*axes, *stated}:
            _question_heights(frame, frame.others(*axes.values()))
    return axes


def _question_heights(frame: Frame, unused: list[int]) -> None:
    heights = {"z", "height", "depth", "up", "down"}
    if None in frame.find_all(_GLOBE):  # Beside a latitude and a longitude, an altitude belongs to them.
        heights |= {"alt", "altitude", "elevation"}
    for column in unused:
        if heights.intersection(words_of(frame.headings[column])):
            frame.source.doubt(f"{frame.title(column)} is not used. Set network.columns.z to it, or to false.")


def _unheaded_axes(frame: Frame, ids: int | None) -> list[int]:
    """Two or three columns of numbers, which may follow the names."""
    source, advice = frame.source, "network.columns.x and network.columns.y"
    columns = frame.numeric(frame.others(*frame.stated("name")))
    is_untitled = not frame.header or all(_UNTITLED.fullmatch(frame.headings[column]) for column in columns[-2:])
    if not is_untitled or not 2 <= len(columns) <= 4:
        raise source.error(f"positions need a header such as name,x,y or name,lat,lon, or else {advice}.")
    first = frame.cells(columns[0])
    may_name = columns[0] == 0 and len(set(first)) == len(first) and all(map(_is_whole, first))
    if len(columns) == 4 and not may_name:
        raise source.error(f"four columns of numbers. Set {advice}, and z if there is one.")
    if ids is not None:
        source.doubt(
            f"taking column 1 for row numbers, and column {ids + 1} for the names. "
            f"If that is wrong, set network.columns.name, {advice}, and z if there is one."
        )
        return [column for column in columns[1:] if column != ids]
    axes = columns[len(columns) > 2 and may_name :]
    if len(axes) == 3 and _may_be_ids(frame, axes[2]):
        source.doubt(f"taking column {axes[2] + 1} for z. If it holds the names, set network.columns.name, {advice}.")
    elif len(columns) == 3 and may_name:
        source.doubt(f"taking the columns for name, x and y. If they are x, y and z, set {advice} and z.")
    elif len(columns) == 2 and all(cell.isdecimal() for column in columns for cell in frame.cells(column)):
        source.doubt(f'taking the rows for x and y. Set {advice}, or for links network.format = "edges".')
    return axes


def _ids_beside_row_numbers(frame: Frame) -> int | None:
    """In `index,x,y,id` or `index,id,x,y`, the one column that does not look like a coordinate."""
    if frame.width != 4 or frame.source.layout.columns or not _starts_with_row_numbers(frame):
        return None
    for is_id in (is_text, _is_whole, lambda cell: cell.removeprefix("-").isdecimal()):
        ids = [at for at in (1, 2, 3) if all(map(is_id, frame.cells(at)))]
        if ids in ([1], [3]) and _may_be_ids(frame, ids[0]):
            return ids[0]
    return None


def _may_be_a_coordinate(frame: Frame, ids: int, radius: float) -> bool:
    """Whole numbers fit `name,x,y,z` as well. They are ids only if that alone makes the network connected."""
    if any(map(is_text, frame.cells(ids))):
        return False
    rows = islice(frame, MAX_AGENTS)
    points = np.fromiter((as_number(row.cell(at)) for row in rows for at in (1, 2, 3)), float).reshape(-1, 3)
    if not np.isfinite(points).all():
        return False
    flat = np.delete(points, ids - 1, axis=1)
    return _is_connected(frame.source, points, radius) or not _is_connected(frame.source, flat, radius)


def _is_connected(source: Source, points: Floats, radius: float) -> bool:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = _pairs_within(source, points, radius)
    links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(points), len(points)))
    return connected_components(links, directed=False)[0] == 1


def _starts_with_row_numbers(frame: Frame) -> bool:
    return not frame.header and counts_up([f"{as_number(cell):.15g}" for cell in frame.cells(0)])


def _may_be_ids(frame: Frame, column: int) -> bool:
    cells = frame.cells(column)
    return len(set(cells)) == len(cells) and all(is_text(cell) or _is_whole(cell) for cell in cells)


def _is_whole(cell: str) -> bool:
    return as_number(cell).is_integer()


def _name_column(frame: Frame, axes: list[int]) -> int | None:
    """The surest signs come first, and row numbers last."""
    if "name" in frame.source.layout.columns:
        return frame.find("name", _NAME)
    others = frame.others(*axes)
    distinct = [at for at in others if len(set(frame.cells(at))) == len(frame.head)]
    headed = [at for at in distinct if find_heading(frame.headings[at : at + 1], _NAME) is not None]
    before = [at for at in others if at < min(axes) and (at == 0 or at in distinct)]
    words = [at for at in [*frame.index[-1:], *distinct] if any(map(is_text, frame.cells(at)))]
    if not frame.header:
        candidates = [*(at for at in words if at < min(axes)), *before, *words]
    else:
        exact = [at for at, heading in enumerate(frame.headings) if heading.casefold() in _NAME]
        named_index = [at for at in words if at in frame.index]
        candidates = [*exact, *named_index, *(headed if frame.index else []), *before, *headed, *frame.index[-1:]]
    return next(iter(candidates), None)


def _assume_degrees(source: Source, radius: float) -> RadiusUnit:
    advice = 'Set network.radius_unit to "km", "m" or "degrees".'
    if radius > _MOST_DEGREES:
        raise source.error(f"with latitudes and longitudes, network.radius = {radius:g} needs a unit. {advice}")
    kilometers = math.radians(radius) * _EARTH_RADIUS["km"]
    source.doubt(f"taking network.radius = {radius:g} in degrees like the file, which is {kilometers:.3g} km. {advice}")
    return "degrees"


def _on_the_globe(source: Source, degrees: Floats, radius: float, earth: float) -> tuple[Floats, float, Floats]:
    """Points in space, the chord of an arc of length `radius`, and a flat map around the first point."""
    if (np.abs(degrees) > (90, 360)).any():
        raise source.error("latitudes lie within ±90 degrees and longitudes within ±360. Are the columns swapped?")
    latitude, longitude = np.radians(degrees).T
    east = (longitude - longitude[0] + math.pi) % math.tau - math.pi
    points = np.stack([np.cos(latitude) * np.cos(east), np.cos(latitude) * np.sin(east), np.sin(latitude)], axis=1)
    flat = np.stack([east * math.cos(latitude.mean()), latitude - latitude[0]], axis=1)
    return points, 2 * math.sin(min(radius / earth, math.pi) / 2), earth * flat


def _pairs_within(source: Source, points: Floats, radius: float) -> np.ndarray:
    from scipy.spatial import KDTree

    if np.abs(points).max() > _FARTHEST:
        raise source.error(f"a coordinate is beyond ±{_FARTHEST:g}.")
    tree, arcs = KDTree(points), 0
    for start in range(0, len(points), _STEP):  # In steps, so that too many are refused before all are counted.
        arcs += int(tree.query_ball_point(points[start : start + _STEP], radius, return_length=True).sum())
        if arcs - len(points) > 2 * MAX_LINKS:
            raise source.error(f"more links than the limit of {MAX_LINKS:,}. Lower network.radius.")
    return tree.query_pairs(radius, output_type="ndarray")
