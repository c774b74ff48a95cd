"""The data behind an objective: rows of numbers, any number of them for each agent, with or without its name."""

from array import array
from pathlib import Path

import numpy as np

from ...consensus.arrays import Floats
from ..network import Network
from . import UNSTATED, Layout
from .agent_rows import AgentRows
from .cells import counts_up, find_heading, is_missing
from .frame import Frame
from .table import read_table

_TARGET = ("target", "response", "outcome")


def read_rows(
    path: Path,
    network: Network,
    notices: list[str] | None = None,
    layout: Layout = UNSTATED,
    *,
    has_target: bool = False,
) -> list[Floats]:
    """For each agent, (its rows, columns). A target is the last of them, wherever the file has it."""
    rows = AgentRows(read_table(path, layout, notices), network, role="features")
    frame = rows.frame
    target = frame.stated("target") or ([_target(rows)] if has_target else [])
    features = [column for column in rows.columns if column not in target]
    rows.columns = features + target
    if "features" not in layout.columns:
        _question_unused(frame, frame.others(rows.agent, *rows.columns))
    numbers = [array("d") for _ in network.names]
    for _, agent, row in rows:
        numbers[agent].extend(row)
    if not any(numbers):
        raise frame.source.error("no row holds numbers.")
    owned = [np.array(own).reshape(-1, len(rows.columns)) for own in numbers]
    content = f"{sum(map(len, owned)):,} rows of {sum(map(bool, numbers)):,} agents"
    frame.announce(content, agent=rows.agent, features=features or None, target=target or None)
    return owned


def _target(rows: AgentRows) -> int:
    """The column that is headed so, or else the last that may hold numbers."""
    frame, features = rows.frame, rows.frame.stated("features")
    if (headed := find_heading(frame.headings, _TARGET, [rows.agent, *features])) is not None:
        return headed
    if not (free := frame.numeric(frame.others(rows.agent, *features)) if features else rows.columns):
        raise frame.source.error("no column of numbers is left for the target.")
    y = find_heading(frame.headings, ["y"], [rows.agent, *features])
    is_coordinate = y is not None and find_heading(frame.headings, ["x"]) == y - 1
    target = free[-1] if y is None or is_coordinate else y
    if y not in (None, free[0], free[-1]) or (features and len(free) > 1 and y != target):
        advice = frame.source.layout.advice("columns.target", "head it `target`")
        frame.source.doubt(f"taking {frame.title(target)} for the target. For another column, {advice}.")
    return target


def _question_unused(frame: Frame, columns: list[int]) -> None:
    """A feature that is left out changes the solution, so only notes and row numbers go without a word."""
    advice = frame.source.layout.advice("columns.features", "delete it")
    for column in columns:
        is_empty = all(map(is_missing, frame.cells(column)))
        if (frame.is_remark(column) and not frame.has_numbers(column)) or counts_up(frame.cells(column)):
            continue
        if is_empty and (any(frame.cells(column)) or not frame.headings or frame.headings[column]):
            raise frame.source.error(f"{frame.title(column)} has only gaps. Fill them, or to leave it out, {advice}.")
        if frame.has_numbers(column):
            frame.source.doubt(f"{frame.title(column)} is taken for no feature. To settle that, {advice}.")
        elif not is_empty:
            frame.source.doubt(
                f"{frame.title(column)} holds text, and is left out. If it is a feature, write it as numbers; "
                f"if not, {advice}."
            )
