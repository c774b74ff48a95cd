"""Recorded scores: a sample of one distribution, or a trace to replay link by link."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...consensus.arrays import Flags, Floats
from ...consensus.distributions import MAX_SAMPLE_SIZE
from ..network import Network, listing
from .table import Row, Table, read_table

LINK_COLUMNS = ("round",), ("observer", "receiver"), ("neighbor", "neighbour", "sender")
SCORE_COLUMN = ("score", "scores", "alpha")


@dataclass(frozen=True)
class Trace:
    """Links are numbered by their place in `Network.watched`."""

    covered: Flags
    by_round: dict[int, dict[int, float]]

    def at(self, round: int) -> Floats:
        """Each link's score; NaN where none was recorded, which counts as a lost score."""
        recorded = self.by_round.get(round, {})
        scores = np.full(len(self.covered), np.nan)
        scores[list(recorded)] = list(recorded.values())
        return scores


def read_sample(path: Path) -> list[float]:
    """The column headed `score`, or the only column."""
    table = read_table(path)
    if header := table.find_header(SCORE_COLUMN):
        (column,), rows = header
    else:
        has_heading = table.rows[0].cell(0)[:1].isalpha() and table.rows[0].cell(0).lower() not in ("nan", "inf")
        column, rows = 0, table.rows[has_heading:]
        for wide in (row for row in rows if len(row.cells) > 1):
            raise table.error(wide, "several columns. Head one of them `score`, and use decimal points.")
    scores = [read_score(table, row, column) for row in rows if row.cell(column)]
    if not 0 < len(scores) <= MAX_SAMPLE_SIZE:
        raise InputError(f"{path}: {len(scores):,} scores, but a sample holds 1 to {MAX_SAMPLE_SIZE:,}.")
    return scores


def read_trace(path: Path, network: Network, rounds: int, notices: list[str]) -> Trace:
    table = read_table(path)
    header = table.find_header(*LINK_COLUMNS, SCORE_COLUMN)
    if header is None:
        raise InputError(f"{path}: a trace needs a header with the columns round, observer, neighbor and score.")
    (round_column, observer, neighbor, score), rows = header
    names = network.names
    links = {(names[i], names[j]): link for link, (i, j) in enumerate(zip(*network.watched, strict=True))}
    trace = Trace(np.zeros(len(links), dtype=np.bool_), {})
    ignored: set[str] = set()
    for row in rows:
        pair = network.spelled(row.name(observer)), network.spelled(row.name(neighbor))
        if pair not in links:
            if pair[0] in network.numbers and network.malicious[network.numbers[pair[0]]]:
                ignored.add(pair[0])
                continue
            raise table.error(row, f"the network has no link between {pair[0]!r} and {pair[1]!r}. Check the names.")
        round = read_round(table, row, round_column)
        recorded = trace.by_round.setdefault(round, {})
        if links[pair] in recorded:
            raise table.error(row, f"a second score of {pair[1]!r} by {pair[0]!r} in round {round}. Keep one.")
        recorded[links[pair]] = read_score(table, row, score) if row.cell(score) else np.nan
        trace.covered[links[pair]] = True
    if not trace.by_round:
        raise InputError(f"{path}: no score by an honest observer, so there is nothing to replay.")
    if ignored:
        notices.append(f"{path}: ignoring the scores by malicious observers ({listing(sorted(ignored))}).")
    if not trace.covered.all():
        notices.append(f"{path} covers {trace.covered.sum()} of {len(links)} links; the rest draw from [trust].")
    if (last := max(trace.by_round)) < rounds - 1:
        notices.append(f"{path} ends at round {last}; its links get no scores after that.")
    return trace


def read_round(table: Table, row: Row, column: int) -> int:
    round = table.number(row, column)
    if round < 0 or not round.is_integer():
        raise table.error(row, f"round {row.cell(column)} should be a whole number, from 0.")
    return int(round)


def read_score(table: Table, row: Row, column: int) -> float:
    score = table.number(row, column)
    if not 0 <= score <= 1:
        raise table.error(row, f"the score {row.cell(column)} is not between 0 and 1. Rescale the scores.")
    return score
