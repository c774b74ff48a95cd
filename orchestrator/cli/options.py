"""The arguments that many commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...common.errors import InputError
from ...common.validation import parse_value
from ..scenario import Experiment, load_scenario, prepare
from ..scenario.budget import guarantee
from ..scenario.files import bundled_names
from .console import notify, status, telling_how_files_read

ScenarioArgument = Annotated[
    str, typer.Argument(help=f"A TOML file, or a bundled scenario: {', '.join(bundled_names())}.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in attack.schedule=fading. Repeatable."),
]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where to write. Default: a new folder under runs/.")
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in --out.")]
RecordOption = Annotated[bool, typer.Option("--record", help="Also save every value and score of run 0.")]
ConfigOption = Annotated[
    Path, typer.Option("--config", metavar="FILE", help="As `trustmesh deploy` wrote it. Its folder will do.")
]
CheckOption = Annotated[bool, typer.Option("--check", help="Exit with status 1 unless the verdict is agreed.")]
WorkersOption = Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the Dask cluster with this scheduler, as in tcp://HOST:8786.")
]
DashboardOption = Annotated[
    bool, typer.Option("--dashboard", help="Show it in a browser. The page stays up until Ctrl-C.")
]
DashboardHostOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Serve the dashboard here. Whoever reaches it can use it. Default: 127.0.0.1."
    ),
]
DashboardPortOption = Annotated[
    int | None,
    typer.Option(min=0, max=65535, metavar="PORT", help="The dashboard's port. Default: 8765, or else a free one."),
]


def parse_changes(assignments: list[str] | None) -> dict[str, Any]:
    changes = {}
    for assignment in assignments or []:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: expected KEY=VALUE, as in --set attack.schedule=fading.")
        changes[key.strip()] = parse_value(value)
    return changes


def open_experiment(scenario: str, assignments: list[str] | None, *, require_connected: bool = True) -> Experiment:
    """Load and check a scenario, and print what the user should know before it starts."""
    loaded = load_scenario(scenario, parse_changes(assignments))
    try:
        with telling_how_files_read():
            experiment = prepare(loaded, require_connected=require_connected)
    except InputError as error:
        raise InputError(f"{scenario}: {error}") from error
    for notice in experiment.notices:
        notify(notice)
    if budget := experiment.budget:
        status.print(guarantee(budget, int(experiment.stays_honest.sum()), has_costs=bool(experiment.costs)))
    return experiment
