"""A series whose rows hold a time, an agent's name, and one column for each dimension. Home Assistant writes one."""

from functools import cache, partial

from ...common.errors import InputError
from ..network import Network
from .agent_rows import AGENT, is_agent
from .cells import counts_from, counts_up, find_heading, is_number, is_text
from .delimited import Row
from .frame import Frame
from .logs import TIME, Cell, Log, mention_strangers, time_columns
from .table import Table
from .times import Stamp

ROLES = {"time": TIME, "agent": (*AGENT, "entityid")}


def read_long_log(table: Table, network: Network) -> Log:
    frame = table.headed(ROLES) or table.framed(lambda row: _is_reading(row, table, network))
    time, name = _time_and_agent(frame, network)
    others, rows = frame.others(*time, name), list(frame.rows(lambda label: is_agent(label, network)))
    if not others or not rows:
        raise _not_a_series(frame)
    has_entities = find_heading(frame.headings, ["entityid"]) == name
    states = [at for at in others if has_entities and frame.headings[at].casefold() == "state"]
    columns = frame.stated("value") or states or frame.values(others)
    frame.check_distinct([*time, name])
    if has_entities:
        agents = _of_entities(frame, [row.name(name) for row in rows], network)
    else:
        agents = [network.number(network.spelled(row.name(name)), f"{table.path}, line {row.line}") for row in rows]

    @cache
    def cells(agent: int) -> list[Cell]:
        return [Cell(column, agent, dimension) for dimension, column in enumerate(columns)]

    entries = [(Stamp(row, time), cells(agent)) for row, agent in zip(rows, agents, strict=True) if agent is not None]
    announce = partial(frame.announce, time=time, agent=name, value=columns)
    return Log([*entries], [str(column + 1) for column in columns], announce)


def _of_entities(frame: Frame, entities: list[str], network: Network) -> list[int | None]:
    """The agent of `sensor.roof` may be called that, or `roof`."""
    agents = {
        entity: network.numbers.get(network.spelled(entity if is_agent(entity, network) else entity.partition(".")[2]))
        for entity in dict.fromkeys(entities)
    }
    mention_strangers(frame.source, strangers := [entity for entity, agent in agents.items() if agent is None])
    if len(strangers) == len(agents):
        raise frame.source.error("no entity is an agent. Give the agents their names, with or without `sensor.`.")
    first = dict[int, str]()
    for entity, agent in agents.items():
        if agent is not None and first.setdefault(agent, entity).casefold() != entity.casefold():
            problem = f"{first[agent]!r} and {entity!r} are both of {network.names[agent]!r}"
            raise frame.source.error(f"{problem}. Export only one, or give the agent the whole name of its entity.")
    return [agents[entity] for entity in entities]


def _is_reading(row: Row, table: Table, network: Network) -> bool | None:
    if counts_from(0, row.cells):  # It is pandas' header, unless it fits in as a reading.
        below = [other for other in table.head if other.line > row.line]
        fits = all(is_number(other.cell(0)) and other.cells[:2] != ["0", "1"] for other in below)
        return fits and is_agent("1", network)
    if row.cell(0) and is_agent(row.name(1), network):
        return True
    return None if any(map(is_number, row.cells[2:])) and row.cell(0) else False


def _time_and_agent(frame: Frame, network: Network) -> tuple[list[int], int]:
    """By their headings. Otherwise the time comes first, and the agent next."""
    time, name = frame.find_all(ROLES)
    for role in frame.source.layout.columns:
        frame.stated(role)
    labels = frame.cells(frame.index[-1]) if frame.index else []
    if time is None:
        time = frame.index[-1] if len(set(labels)) < len(labels) else next(iter(frame.others(name)), None)
    if time is None or time == name:
        raise _not_a_series(frame)
    times = time_columns(frame, time)
    if name is None:
        others = frame.others(*times)
        named = [at for at in others if all(is_agent(row.name(at), network) for row in frame.head)]
        if not frame.header and frame.width > 3 and 2 in named and counts_up(frame.cells(0)):
            raise frame.source.error("column 1 may be the time, or number the rows. Set values.columns.")
        name = next((at for at in named if any(map(is_text, frame.cells(at)))), next(iter(others), None))
        if name is None or not any(is_agent(row.name(name), network) for row in frame.head):
            raise _not_a_series(frame)
    return times, name


def _not_a_series(frame: Frame) -> InputError:
    return frame.source.error(
        "expected the header `time,agent,value` and a row such as `0,r1,271.5` for each reading, or a time and a "
        "column for each agent, headed by its name. Otherwise name the columns, by heading or by number, as in "
        "values.columns = { time = [1, 2], agent = 4, value = 5 }."
    )
