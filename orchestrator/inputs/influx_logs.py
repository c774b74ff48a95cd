"""A series as InfluxDB exports it: version 2's CSV, annotated or not, and version 1's, which starts with `name`.

A file may hold several tables, each under its own header. A tag names the agent. Each field is a dimension: it has
rows of its own, with a `_field` and a `_value`, or after a pivot a column. A field that several measurements share is
a dimension for each, such as `temp.value`.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ..network import Network, listing
from .agent_rows import is_agent
from .cells import as_number, is_number, is_text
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


class _Record(NamedTuple):
    row: Row
    columns: Columns
    agent: int
    fields: list[tuple[str, int]]
    """Each with its column."""

    @property
    def measurement(self) -> str:
        at = self.columns.get("_measurement", self.columns.get("name"))
        return "" if at is None else self.row.cell(at)

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.row, [self.columns["_time" if "_time" in self.columns else "time"]])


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
    strangers, known = dict[str, None](), list[_Record]()
    for row, columns in records:
        name = _tag_value(row, columns.get(tag), network)
        if (agent := network.numbers.get(network.spelled(name))) is None:
            strangers[name] = None
            continue
        known.append(_Record(row, columns, agent, _fields(row, columns, tag)))
    known = _by_measurement(known)
    fields = {field: None for record in known for field, at in record.fields if is_number(record.row.cell(at))}
    mention_strangers(source, [name for name in strangers if name])
    wanted = [str(field) for field in listed(stated.get("value", False)) if field != "_value"] or [*fields]
    if not wanted or not fields.keys() >= {*wanted}:
        asked = f" of {listing(wanted)}" * bool(wanted)
        raise source.error(f"no agent in {tag!r} has numbers{asked}. The fields are {listing([*fields]) or 'none'}.")
    dimensions = {field: dimension for dimension, field in enumerate(wanted)}
    known = [record._replace(fields=[pair for pair in record.fields if pair[0] in dimensions]) for record in known]
    _check_one_series(table, known, tag, network)
    entries = [
        (record.stamp, [Cell(at, record.agent, dimensions[field]) for field, at in record.fields])
        for record in known
        if record.fields
    ]
    facts = f"InfluxDB's export; agent = {tag!r}, value = {listing(wanted)}"
    ticks = _ticks_in_a_second(entries[0][0].text)
    return Log([*entries], wanted, lambda content: source.announce(f"{content}; {facts}"), "field", ticks)


def _ticks_in_a_second(time: str) -> int:
    """Version 1 counts from 1970, in the unit that the query asked for. Since 1973, the size shows which."""
    return next((ticks for ticks in (10**9, 10**6, 10**3) if as_number(time) >= 1e8 * ticks), 1)


def _by_measurement(records: list[_Record]) -> list[_Record]:
    """Tells apart the fields of one name, unless each agent just has a measurement of its own."""
    sources = defaultdict[str, set[tuple[str, int]]](set)
    for record in records:
        for field, at in record.fields:
            if is_number(record.row.cell(at)):
                sources[field].add((record.measurement, record.agent))
    shared = set[str]()
    for field, pairs in sources.items():
        measurements, agents = (len(set(side)) for side in zip(*pairs, strict=True))
        if measurements > 1 and not measurements == agents == len(pairs):
            shared.add(field)
    return [
        record._replace(fields=[(f"{record.measurement}." * (name in shared) + name, at) for name, at in record.fields])
        for record in records
    ]


def _check_one_series(table: Table, records: list[_Record], tag: str, network: Network) -> None:
    """Another tag may split an agent's field into series that are of different things."""
    firsts = dict[tuple[int, str], dict[str, str]]()
    for row, columns, agent, fields in records:
        others = columns.keys() - _OWN_COLUMNS - {"_field"} - ({tag} - {"tags"})
        tags = {name: row.cell(columns[name]) for name in sorted(others)}
        if "_value" not in columns:  # Here fields have columns too, and one of text looks like a tag.
            tags = {name: cell for name, cell in tags.items() if is_text(cell)}
        for field in (field for field, at in fields if is_number(row.cell(at))):
            first = firsts.setdefault((agent, field), tags)
            for name in (name for name in tags if first.get(name, tags[name]) != tags[name]):
                if "_value" in columns or name == "tags":
                    raise table.error(
                        row,
                        f"{network.names[agent]!r} has several series of {field!r}, whose {name!r} is "
                        f"{first[name][:40]!r} and {tags[name][:40]!r}. Export one, or drop the tag to join them.",
                    )
                table.source.doubt(
                    f"{name!r} differs among an agent's rows, which are read as one series. If it is a tag that "
                    "tells series apart, export one of them; if not, delete the column."
                )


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
