"""`trustmesh sweep`."""

from typing import Annotated

import typer

from ..scenario import save_scenario
from ..simulation import Workers
from ..studies.grid import Grid, as_cell
from ..studies.sweep import Sweep
from .console import complain, notify, output, status
from .options import OutOption, OverwriteOption, ScenarioArgument, SchedulerOption, SetOption, WorkersOption
from .shell import as_typed
from .studies import RunsOption, counting, open_study, outcome_table, print_table

VaryOption = Annotated[
    list[str],
    typer.Option(
        metavar="KEY=VALUES",
        help="A key and its values, as in attack.schedule=always,fading; a range is FIRST:LAST:STEP. Repeatable.",
    ),
]

_ROWS_SHOWN = 40


def sweep(
    scenario: ScenarioArgument = "paper",
    *,
    vary: VaryOption,
    runs: RunsOption = 20,
    changes: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Simulate a grid over any scenario keys. To resume, repeat the command with the same --out."""
    base, experiment = open_study(scenario, changes)
    grid = Grid.parse(vary)
    study = Sweep(base, grid, Workers(runs, workers, scheduler), out, overwrite=overwrite)
    if study.doubtful:
        status.print(f"checking: other software saved {len(study.doubtful):,} points, so they are simulated again.")
        with counting(len(study.doubtful)) as advance:
            study.verify(advance)
    save_scenario(experiment.portable, study.folder)
    total = len(grid.points)
    if study.rows:
        status.print(f"resuming: {len(study.rows):,} of {total:,} points are done.")
    advice = f"To go on, repeat the command with --out {as_typed([str(study.folder)])} and no --overwrite."
    with counting(total, done=len(study.rows), advice=advice) as advance:
        study.run(advance)
    shown = [
        ([str(as_cell(value)) for value in point.values()], study.rows[number])
        for number, point in enumerate(grid.points[:_ROWS_SHOWN])
    ]
    print_table(f"{len(shown)} of {total:,} points, mean of {runs} runs", outcome_table(list(grid.values), shown))
    output.print(f"results: {study.folder}")
    for warning in study.warnings():
        notify(warning)
    if failed := [number for number, row in sorted(study.rows.items()) if "problem" in row]:
        point = ", ".join(f"{key}={as_cell(value)}" for key, value in grid.points[failed[0]].items())
        complain(f"{len(failed)} of {total} points cannot run. With {point}: {study.rows[failed[0]]['problem']}")
        raise typer.Exit(2)
