"""What the commands that run many simulations share."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from rich import box
from rich.table import Table
from rich.text import Text

from ..scenario import Experiment, Scenario, load_scenario
from .console import complain, output, progress_bar, status
from .options import open_experiment, parse_changes
from .simulate import warn_of_live_faults

RunsOption = Annotated[int, typer.Option(help="Independent runs of each simulation.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]

_LINE_SECONDS = 5
_COLORS = {"✓": "green", "✗": "red", "?": "yellow"}


def open_study(scenario: str, changes: list[str] | None) -> tuple[Scenario, Experiment]:
    """The scenario as written, in which defaults still follow the keys that a study varies, and its experiment."""
    experiment = open_experiment(scenario, changes)
    warn_of_live_faults(experiment.scenario)
    return load_scenario(scenario, parse_changes(changes)), experiment


@contextmanager
def counting(
    total: int | None, *, done: int = 0, advice: str = "", label: str = "simulations"
) -> Iterator[Callable[..., None]]:
    """Show a progress bar, and yield the function that advances it, with a remark or without.

    A log, as of a batch job, gets a line now and then. Ctrl-C or a lost cluster ends the command with the `advice`.
    """
    printed_at = time.monotonic()

    def advance(remark: str = "") -> None:
        nonlocal done, printed_at
        done += 1
        bar.update(task, completed=done, detail=remark)
        if bar.disable and time.monotonic() - printed_at > _LINE_SECONDS:
            printed_at = time.monotonic()
            status.print(f"{label} {done}/{total or '?'}  {remark}".rstrip())

    try:
        with progress_bar() as bar:
            task = bar.add_task(label, total=total, completed=done, detail="")
            yield advance
    except (KeyboardInterrupt, ConnectionError, ChildProcessError) as error:
        complain(f"{str(error) or 'interrupted.'} {advice}".strip())
        raise typer.Exit(1) from None


def print_table(title: str, rows: list[list[str]]) -> None:
    """The first row is the header. The table takes the width that it needs, so no figure is cut short."""
    header, *body = rows
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, name in enumerate(header):
        table.add_column(Text(name), justify="right" if column else "left", no_wrap=True)
    for row in body:
        table.add_row(*(Text(cell, _COLORS.get(cell[-1:], "")) for cell in row))
    table.width = output.measure(table, options=output.options.update_width(10_000)).maximum
    output.print(Text(title, "bold"), table, "", sep="\n")


def outcome_table(keys: list[str], outcomes: list[tuple[list[str], dict[str, Any]]]) -> list[list[str]]:
    """A table for `print_table`, from the values of `keys` and the flat row that they led to."""

    def cells(row: dict[str, Any]) -> list[str]:
        if "problem" in row:
            return ["", "", "", "", "cannot run"]
        shares = (f"{row[name]:.1%}" for name in ("false_exclusion", "missed_detection"))
        return [*shares, f"{row['spread']:.2g}", f"{row['deviation']:.3g}", row["verdict"]]

    header = [*keys, "excluded", "missed", "spread", "deviation", "verdict"]
    return [header, *([*values, *cells(row)] for values, row in outcomes)]
