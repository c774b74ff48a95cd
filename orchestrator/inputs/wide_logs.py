"""A series as a data logger writes it: a row for each time, and a column for each agent."""

import re
from functools import partial

import numpy as np

from ..network import Network
from .agent_rows import is_agent
from .cells import counts_from, is_text
from .delimited import Row
from .frame import Frame
from .logs import TIME, Cell, Log, mention_strangers, time_columns
from .long_logs import ROLES
from .rows import TITLE_ROWS
from .table import Table
from .times import Stamp, is_time

_UNIT = re.compile(r" ?[(\[][^(\[]*[)\]]$")


def read_wide_log(table: Table, network: Network) -> Log | None:
    """None unless the header names agents, or the scenario says that no column does."""
    stated = table.source.layout.columns
    if stated.get("agent") or not (frame := _headed_by_agents(table, network) or _unnamed(table)):
        return None
    agents = {at: agent for at in range(len(frame.headings)) if (agent := _agent_of(frame, at, network)) is not None}
    if (found := frame.find("time", TIME, agents)) is None:
        found = next((at for at in range(frame.width) if at not in agents), None)
    if found is None:
        raise table.source.error("every column is an agent's. Add one for the time, which may just count the rows.")
    time = time_columns(frame, found)
    columns = frame.stated("value") or frame.others(*time)
    if not (named := {at: agents[at] for at in columns if at in agents}):
        named = _in_order(frame, frame.numeric(columns), network)
    strangers = [at for at in columns if at not in named and frame.has_numbers(at)]
    mention_strangers(table.source, [frame.headings[at] for at in strangers if frame.headings])
    first = dict[int, int]()
    for column, agent in named.items():
        if first.setdefault(agent, column) != column:
            problem = f"columns {first[agent] + 1} and {column + 1} are both of {network.names[agent]!r}"
            raise table.source.error(f"{problem}. List those to read in values.columns.value.")
    cells = [Cell(column, agent, 0) for column, agent in named.items()]
    if not frame.head:
        raise table.source.error("there is no row below the header.")
    announce = partial(frame.announce, time=time, agents=[*named])
    return Log([(Stamp(row, time), cells) for row in frame], ["of each agent"], announce)


def _headed_by_agents(table: Table, network: Network) -> Frame | None:
    if table.source.layout.header is False or table.headed(ROLES):
        return None
    for row in table.head[:TITLE_ROWS] + table.comments[-1:]:
        if sum(_agent_in(row.name(at), network) is not None for at in range(len(row.cells))) < 2:
            continue
        frame = Frame(table, row)
        return None if _is_of_a_long_log(frame, row, network) else frame
    return None


def _is_of_a_long_log(frame: Frame, row: Row, network: Network) -> bool:
    """Where agents have numbers for names, a reading or pandas' header can look like a row of them."""
    if any(is_text(cell) and is_agent(cell, network) for below in frame.head[:1] for cell in below.cells):
        return True
    if not row.cells[0]:
        return counts_from(0, row.cells[1:]) and all(map(str.isdecimal, frame.cells(0)))
    return is_time(row.cells[0]) or len(row.cells) == 2


def _unnamed(table: Table) -> Frame | None:
    return table.framed() if table.source.layout.columns.get("agent") is False else None


def _agent_of(frame: Frame, column: int, network: Network) -> int | None:
    return _agent_in(Row(0, frame.headings).name(column), network)


def _agent_in(heading: str, network: Network) -> int | None:
    """A unit may follow the name, and Home Assistant's `sensor.` precede it."""
    bare = _UNIT.sub("", heading[:400])
    name = next((name for name in (heading, bare) if is_agent(name, network)), bare.removeprefix("sensor."))
    return network.numbers.get(network.spelled(name))


def _in_order(frame: Frame, columns: list[int], network: Network) -> dict[int, int]:
    agents = np.flatnonzero(~network.malicious).tolist()
    if len(columns) not in (len(agents), len(network.names)):
        raise frame.source.error(
            f"{len(columns):,} columns that name no agent, for {len(agents):,} honest agents. "
            "Head each with its agent's name, or list them in values.columns.value."
        )
    frame.source.note("columns go to the agents in their order")
    return dict(zip(columns, agents if len(columns) == len(agents) else range(len(columns)), strict=True))
