"""Tables in which a row holds an agent and some numbers."""

import re
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from ...common.errors import InputError
from ..network import Network, listing
from .cells import (
    as_number,
    counts_from,
    counts_up,
    find_heading,
    is_missing,
    is_number,
    is_shuffled_count,
    is_text,
    words_of,
)
from .delimited import Row
from .frame import Frame
from .table import Table

_MANY_ROWS = 20  # Fewer may well belong to one or two agents.
_NAMES = ("agent", "name", "id", "node", "robot", "station")
AGENT = (*_NAMES, "sensor")  # This one may also head a value.
_LABELS = ("name", "id")  # These may also head the names of the rows.
_OWNERS = ("worker", "device", "client", "host", "machine", "peer", "site", "owner")  # Or these are features.

_COORDINATES = {"x", "y", "z", "value", "target", "feature"}
_UNTITLED = re.compile(r"V(ar)?\d+")  # As R and MATLAB head columns without names.
_MOST_COLUMNS = 300


def is_agent(name: str, network: Network) -> bool:
    return network.spelled(name) in network.numbers


def _has_fractions(cells: list[str]) -> bool:
    return any(as_number(cell) % 1 > 0 for cell in cells)


class AgentRows:
    """Finds the column of the `agent` and the `columns` of numbers. A loop gives each row, its agent and its numbers.

    With `one_each`, an agent has one row. Rows without names then go to the agents in their order. Otherwise they are
    dealt out to the honest agents in turn.
    """

    def __init__(
        self,
        table: Table,
        network: Network,
        *,
        role: str = "value",
        one_each: bool = False,
        dimensions: int | None = None,
    ) -> None:
        """`role` is the scenario's word for the columns of numbers."""
        self._table, self._network, self._one_each = table, network, one_each
        self._source, self._layout = table.source, table.source.layout
        self.frame = frame = table.headed({"agent": AGENT}, self._is_header) or table.framed(self._is_data)
        stated = [column for other in self._layout.columns.keys() - {"agent"} for column in frame.stated(other)]
        self.agent = self._agent_column(stated, dimensions) if frame.head else None
        self.columns = frame.stated(role) or frame.values(
            [at for at in frame.others(self.agent) if not self._is_label(at)]
        )
        frame.check_distinct([self.agent, *stated])
        if not frame.head or not self.columns:
            raise self._source.error("expected rows of an agent's name and its value, such as `r1,271.5`.")
        if not one_each and self._layout.header is None:
            self._question_first_row()

    def __iter__(self) -> Iterator[tuple[Row, int, list[float]]]:
        network, rows = self._network, self.frame.rows(lambda label: is_agent(label, self._network))
        if (column := self.agent) is None:
            owned = zip(rows, self._in_order() if self._one_each else self._in_turn(), strict=self._one_each)
        else:
            owned = ((row, self._number(row, column)) for row in rows)
        for row, agent in owned:
            if not (network.malicious[agent] and all(is_missing(row.cell(column)) for column in self.columns)):
                yield row, agent, [self._table.number(row, column) for column in self.columns]

    def _number(self, row: Row, column: int) -> int:
        name = self._network.spelled(row.name(column))
        try:
            return self._network.number(name, f"{self._table.path}, line {row.line}")
        except InputError as error:
            if self._one_each or "agent" in self._layout.columns:
                raise
            advice = self._layout.advice("columns.agent = false", "delete the column")
            raise InputError(f"{error} If the rows name no agents, {advice}.") from None

    def _is_header(self, frame: Frame) -> bool:
        """Not a comment such as `# per agent`, nor the row of an agent that is called `robot`."""
        if frame.header in self._table.comments:
            return is_agent(frame.head[0].name(frame.require({"agent": AGENT})[0]), self._network)
        return not any(map(is_number, frame.headings)) or not is_agent(frame.headings[0], self._network)

    def _is_data(self, row: Row) -> bool | None:
        """None where only the look of the row can tell."""
        if not counts_from(0, row.cells):
            return is_agent(row.name(0), self._network) or None
        # It reads 0, 1, ..., like the header that pandas gives columns without names.
        below = [other for other in self._table.head if other.line > row.line]
        if len(row.cells) == 1:  # It is the header if there is one row too many.
            return sum(other.line > row.line for other in self._table) not in self._sizes()
        strangers = [other.name(0) for other in below if not is_agent(other.name(0), self._network)]
        if not is_agent("0", self._network) or _has_fractions(strangers):
            return False
        if self._one_each:
            return all(other.cell(0) != "0" for other in below) or None
        return None

    def _question_first_row(self) -> None:
        """Where an agent has any number of rows, nothing shows for sure whether 0, 1, 2 is one of them."""
        first, *below = self._table.untitled()
        if below and not self._source.kind.is_array and counts_from(0, first.cells) and is_agent("0", self._network):
            taken = "pandas' header, but it may be data" if self.frame.header else "data, but it may be pandas' header"
            advice = self._layout.advice("header to true or false", "give the columns names")
            self._source.doubt(f"taking this row for {taken}: {advice}.", first.line)

    def _agent_column(self, values: list[int], dimensions: int | None) -> int | None:
        """By its heading, or else by the names in it. None if the rows name no agent."""
        frame = self.frame
        if (column := frame.find("agent", ["agent"])) is not None or "agent" in self._layout.columns:
            return column
        free = [at for at in range(min(frame.width, _MOST_COLUMNS)) if at not in [*values, *frame.index[:-1]]]
        fitting = [at for at in free if frame.others(at) and self._holds_agents(at)]
        headed = [at for word in _NAMES if (at := frame.find("agent", [word], values)) is not None]
        if headed_and_fitting := [at for at in headed if at in fitting]:
            return headed_and_fitting[0]
        if not self._one_each:
            if self._has_titles() and (owner := self._owner_column(free)) is not None:
                return owner
            if self._is_plain_table(free, fitting):
                return None
        if headed and all(at in frame.index and counts_up(frame.cells(at)) for at in fitting):
            return headed[0]  # It has a wrong name, which the user is told.
        usual = next(iter(frame.others(*values)), 0)
        if not fitting:
            return None if self._one_each and self._is_unnamed() else frame.find("agent", AGENT) or usual
        first = fitting[0]
        if first > usual and frame.has_numbers(first) and frame.has_numbers(usual):
            # Small whole numbers may fit by chance, where the usual column has few agents or a mistake.
            is_mostly_agents = 2 * sum(is_agent(cell, self._network) for cell in frame.cells(usual)) > len(frame.head)
            is_usual = is_mostly_agents and not _has_fractions(frame.cells(usual)) and not self._numbers_rows(usual)
            return usual if is_usual else self._guess(first, instead_of=usual)
        if len(fitting) > 1 and self._numbers_rows(first) and self._may_be_names(fitting[1], first, dimensions):
            return self._guess(fitting[1], instead_of=first)
        return first

    def _has_titles(self) -> bool:
        headings = self.frame.headings[len(self.frame.index) :]
        return any(is_text(heading) and not _UNTITLED.fullmatch(heading) for heading in headings)

    def _owner_column(self, free: list[int]) -> int | None:
        """Where no heading says `agent` or the like: one headed `worker`, or a first that has every honest agent."""
        frame = self.frame
        if any(map(self._is_meant_for_agents, free)):
            return None
        columns = [at for at in frame.others() if at in free and frame.others(at)]
        for at in columns:
            if find_heading([frame.headings[at]], _OWNERS) is not None and self._agents_in(at):
                return at
        if not columns or not self._has_every_agent(columns[0]):
            return None
        self._question(columns[0], is_data=False)
        return columns[0]

    def _is_plain_table(self, free: list[int], fitting: list[int]) -> bool:
        """Whether no column is meant to name agents. Under a header, small whole numbers alone do not show that."""
        frame = self.frame
        first = next((at for at in frame.others() if at in free), 0)
        if self._has_titles():
            if any(map(self._is_meant_for_agents, free)):
                return False
            for at in frame.others():
                if at in free and (self._agents_in(at) if at == first else self._has_every_agent(at)):
                    self._question(at, is_data=True)
            return True
        if not frame.has_numbers(first):
            return False
        names = {row.name(first) for row in frame.head}
        if _has_fractions([*names]) or not any(is_agent(name, self._network) for name in names):
            return all(map(self._numbers_rows, fitting))
        agents, honest = self._agents_in(first), self._sizes()[0]
        if agents and agents != {"0"} and len(agents) < honest:  # A column of zeros is no feature.
            is_few = 2 * len(agents) < honest
            if is_few and len(agents) <= 2 and len(frame.head) < min(honest, _MANY_ROWS):
                return False
            if is_few and agents <= {"0", "1"}:
                raise self._source.error(
                    f"{frame.title(first)} holds only {listing(sorted(agents))}, so it may name agents or be data, "
                    f"such as an intercept: {self._advice()}."
                )
            if is_few or len(agents) <= 2:
                self._question(first, is_data=False)
        return False

    def _agents_in(self, column: int) -> set[str]:
        """Empty if a cell is no agent. It takes the whole table, which may be sorted by agent."""
        network = self._network
        if not all(is_agent(row.name(column), network) for row in self.frame.head):
            return set()
        names = {network.spelled(row.name(column)) for row in self.frame.rows(lambda label: is_agent(label, network))}
        return names if names <= network.numbers.keys() else set()

    def _has_every_agent(self, column: int) -> bool:
        honest = {self._network.names[agent] for agent in np.flatnonzero(~self._network.malicious)}
        return not self.is_coordinate(column) and honest <= self._agents_in(column)

    def _question(self, column: int, *, is_data: bool) -> None:
        taken = "data, but it may name the agents" if is_data else "the agents' names, but it may be data"
        self._source.doubt(f"taking {self.frame.title(column)} for {taken}: {self._advice()}.")

    def _advice(self) -> str:
        return self._layout.advice("columns.agent to it, or to false", "head the agents' column `agent`")

    def _is_meant_for_agents(self, column: int) -> bool:
        frame, cells = self.frame, self.frame.cells(column)
        agents = [row.cell(column) for row in frame.head if is_agent(row.name(column), self._network)]
        has_repeats, heading = len(set(cells)) < len(cells), frame.headings[column : column + 1]
        if find_heading(heading, _LABELS) is not None:
            return agents == cells or (bool(agents) and has_repeats)
        if find_heading(heading, AGENT) is not None:
            return not _has_fractions(cells)
        return any(map(is_text, agents)) or (column in frame.index and agents == cells and has_repeats)

    def _guess(self, column: int, instead_of: int) -> int:
        """With a warning, unless the other column is plainly row numbers."""
        frame = self.frame
        is_copy = frame.header and frame.cells(column) == frame.cells(instead_of)
        if not self._numbers_rows(instead_of) or (self._holds_agents(instead_of) and not is_copy):
            advice = self._layout.advice("columns.agent", "head it `agent`")
            self._source.doubt(
                f"taking the agents from {frame.title(column)}. If they are in {frame.title(instead_of)}, {advice}."
                + " If the rows name none, set it to false." * (not self._one_each)
            )
        return column

    def _numbers_rows(self, column: int) -> bool:
        frame = self.frame
        return len(frame.head) > 2 and (column in frame.index if frame.header else counts_from(0, frame.cells(column)))

    def _may_be_names(self, column: int, index: int, dimensions: int | None) -> bool:
        """Whether a column of agents' names that follows the `index` is not rather the first of the values."""
        return not self.is_coordinate(column) and len(self.frame.others(index)) not in (1, dimensions)

    def _holds_agents(self, column: int) -> bool:
        """Whether every cell is an agent, and enough of the honest ones are there."""
        names = [self._network.spelled(row.name(column)) for row in self.frame.head]
        if not all(name in self._network.numbers for name in names):
            return False
        has_repeats = len(set(names)) < len(names)
        if has_repeats and (self._one_each or column in self.frame.index):
            return not self._one_each  # An index with repeats numbers no rows, however few agents it has.
        honest = np.flatnonzero(~self._network.malicious)
        names += [row.name(column) for row in self._table.head[-3:]]  # An agent may be called Total.
        present = len({self._network.names[agent] for agent in honest}.intersection(names))
        return not self._table.is_short or present >= len(honest) / (1 if self._one_each else 2)

    def _is_unnamed(self) -> bool:
        """Whether the first column is surely no list of names with a mistake in it."""
        frame = self.frame
        if frame.width == 1:
            return True
        if frame.index:
            return counts_up(frame.cells(frame.index[-1])) and not any(map(is_text, frame.cells(frame.others()[0])))
        return _has_fractions(frame.cells(0))

    def _is_label(self, column: int) -> bool:
        """Numbers that are no value: an id beside the agent's name, or row numbers in front of it."""
        frame = self.frame
        if len(frame.others(self.agent)) < 2:
            return False
        if self.agent is None:
            return not self._one_each and find_heading(frame.headings[column : column + 1], _LABELS) is not None
        is_count = column < self.agent and is_shuffled_count(frame.cells(column))
        if not frame.header:
            return is_count
        if find_heading([frame.headings[column]], _NAMES) is not None:
            return True
        if not is_count or len(frame.head) < 3 or self.is_coordinate(column):
            return False
        advice = self._layout.advice("columns", "move it")
        self._source.doubt(f"taking {frame.title(column)} for row numbers. If it is data, {advice}.")
        return True

    def is_coordinate(self, column: int) -> bool:
        return bool(self.frame.headings and _COORDINATES.intersection(words_of(self.frame.headings[column])))

    def _sizes(self) -> tuple[int, int]:
        return int((~self._network.malicious).sum()), len(self._network.names)

    def _in_turn(self) -> Iterator[int]:
        self._source.note("no column names an agent, so the rows are dealt out in turn")
        return cycle(np.flatnonzero(~self._network.malicious).tolist())

    def _in_order(self) -> list[int]:
        network, (honest, everyone) = self._network, self._sizes()
        count = sum(1 for _ in self.frame)
        if count not in (honest, everyone):
            raise self._source.error(
                f"{count:,} rows that name no agent, for {honest:,} honest agents. "
                "Write rows of an agent's name and its value, such as `r1,271.5`."
            )
        agents = list(range(count)) if count == everyone else np.flatnonzero(~network.malicious).tolist()
        names = [network.names[agent] for agent in agents]
        self._source.note("rows go to the agents in their order")
        if not counts_up(names) and self._layout.columns.get("agent") is not False:
            advice = self._layout.advice("columns.agent = false", "go on")
            self._source.doubt(f"no row names an agent, so they go to {listing(names)}. Add names, or if so, {advice}.")
        return agents
