"""A series as InfluxDB exports it: version 2's CSV, annotated or not, and version 1's, which starts with `name`.

A file may hold several tables, each under its own header. A tag names the agent. Each field is a dimension: it has
rows of its own, with a `_field` and a `_value`, or after a pivot a column.
"""

from collections import Counter
from collections.abc import Iterator

from ..network import Network, listing
from .agent_rows import is_agent
from .cells import is_number
from .delimited import Row
from .frame import listed
from .logs import Cell, Log, mention_strangers
from .rows import TITLE_ROWS
from .table import Table
from .times import Stamp

_OWN_COLUMNS = {"", "result", "table", "_start", "_stop", "_time", "_value", "time"}
_ANNOTATIONS = "#group", "#datatype", "#default"

Columns = dict[str, int]
"""By heading."""


def read_influx_log(table: Table, network: Network) -> Log | None:
    """None for another kind of file, and where the scenario names a column by its number."""
    source, stated = table.source, table.source.layout.columns
    header = next((row for row in table.head[:TITLE_ROWS] if _is_header(row)), None)
    if not header or any(type(column) is int for columns in stated.values() for column in listed(columns)):
        return None
    below = [row for row in table.head if row.line > header.line]
    if header.cells[0] == "name" and (stated.get("agent") == "name" or _are_plain_names(below, network)):
        return None
    records = list(_records(table))
    tag = str(stated.get("agent") or _tag_of_agents(table, records, network))
    fields, strangers, rows = dict[str, None](), dict[str, None](), list[tuple[Stamp, int, list[tuple[str, int]]]]()
    for row, columns in records:
        name = _tag_value(row, columns.get(tag), network)
        if (agent := network.numbers.get(network.spelled(name))) is None:
            strangers[name] = None
            continue
        found = _fields(row, columns, tag)
        fields |= {field: None for field, at in found if is_number(row.cell(at))}
        rows.append((Stamp(row, [columns["_time" if "_time" in columns else "time"]]), agent, found))
    mention_strangers(source, [name for name in strangers if name])
    wanted = [str(field) for field in listed(stated.get("value", False)) if field != "_value"] or [*fields]
    if not wanted or not fields.keys() >= {*wanted}:
        asked = f" of {listing(wanted)}" * bool(wanted)
        raise source.error(f"no agent in {tag!r} has numbers{asked}. The fields are {listing([*fields]) or 'none'}.")
    dimensions = {field: dimension for dimension, field in enumerate(wanted)}
    entries = [
        (stamp, cells)
        for stamp, agent, found in rows
        if (cells := [Cell(at, agent, dimensions[field]) for field, at in found if field in dimensions])
    ]
    facts = f"InfluxDB's export; agent = {tag!r}, value = {listing(wanted)}"
    return Log([*entries], wanted, lambda content: source.announce(f"{content}; {facts}"), "field")


def _is_header(row: Row) -> bool:
    cells = row.cells
    is_first_version = cells[:2] == ["name", "time"] or cells[:3] == ["name", "tags", "time"]
    return is_first_version or ("_time" in cells and ("table" in cells or "_value" in cells))


def _are_plain_names(rows: list[Row], network: Network) -> bool:
    """Anyone may head a table `name,time`. Under InfluxDB's `name` is the measurement, and a tag names the agent."""
    has_tag = any(
        is_agent(_tag_value(row, at, network), network) for row in rows[:1] for at in range(1, len(row.cells))
    )
    return not has_tag or any(is_agent(row.name(0), network) for row in rows)


def _records(table: Table) -> Iterator[tuple[Row, Columns]]:
    columns: Columns = {}
    for row in table:
        if _is_header(row):
            columns = {heading: at for at, heading in enumerate(row.cells)}
        elif columns and row.cells[0] not in _ANNOTATIONS:
            yield row, columns


def _tag_of_agents(table: Table, records: list[tuple[Row, Columns]], network: Network) -> str:
    """The one that names the most of them."""
    found = {
        (tag, name)
        for row, columns in records
        for tag, at in columns.items()
        if tag not in _OWN_COLUMNS and is_agent(name := _tag_value(row, at, network), network)
    }
    best = Counter(tag for tag, _ in sorted(found)).most_common(2)
    if not best or (len(best) == 2 and best[0][1] == best[1][1]):
        tags = listing(sorted({tag for _, columns in records for tag in columns} - _OWN_COLUMNS))
        problem = "more than one tag names" if best else "no tag names"
        raise table.source.error(f"{problem} the network's agents. Set values.columns.agent to one of {tags}.")
    return best[0][0]


def _tag_value(row: Row, column: int | None, network: Network) -> str:
    """Version 1 writes the tags that a query groups by into one cell, as `host=a,room=b`."""
    cell = "" if column is None else row.name(column)
    values = (pair.partition("=")[2] for pair in cell.split(",") if "=" in pair)
    return next((value for value in values if is_agent(value, network)), cell)


def _fields(row: Row, columns: Columns, tag: str) -> list[tuple[str, int]]:
    if "_value" not in columns:
        return [(field, at) for field, at in columns.items() if field not in _OWN_COLUMNS and field != tag]
    return [(row.cell(columns["_field"]) if "_field" in columns and tag != "_field" else "_value", columns["_value"])]
