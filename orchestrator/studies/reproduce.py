"""The paper's numerical study: its protocol against its four attacks."""

from pathlib import Path

from ...common.csv_writer import write_table
from ..results.metrics import METRICS
from ..results.result import Result

SCHEDULES = ["fading", "softplus", "always", "stationary"]
"""In the order of the paper's lines."""


def save_reproduction(results: dict[str, Result], folder: Path) -> None:
    """Write the five panels, and the numbers that they show."""
    from .figures import plot_paper

    rows = (
        [schedule, round, *(result.metrics[name][round] for name in METRICS)]
        for schedule, result in results.items()
        for round in range(result.rounds)
    )
    write_table(folder / "paper.csv", ["schedule", "round", *METRICS], rows)
    plot_paper(results, folder / "paper.png", folder / "paper.pdf")
