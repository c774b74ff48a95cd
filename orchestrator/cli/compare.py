"""`trustmesh compare`."""

from typing import Annotated

import typer

from ..results.folder import claim_folder
from ..scenario import save_scenario
from ..simulation import Workers
from ..studies.compare import LEGEND, Comparison, default_attacks, default_protocols, pairings
from .console import output
from .options import OutOption, OverwriteOption, ScenarioArgument, SchedulerOption, SetOption, WorkersOption
from .studies import RunsOption, counting, open_study, print_table

ProtocolOption = Annotated[
    list[str] | None,
    typer.Option(
        "--protocol",
        metavar="NAME[,KEY=VALUE...]",
        help="paper, none, fixed, power, linear, confidence, wmsr, or DETECTOR+UPDATE; "
        "then any protocol keys, as in paper,start=100. Repeatable. "
        "Default: all of these, calibrated+refund and calibrated+flow.",
    ),
]
AttackOption = Annotated[
    list[str] | None,
    typer.Option(
        "--attack",
        metavar="NAME[,KEY=VALUE...]",
        help="A schedule, then any attack keys, as in stationary,probability=0.1. Repeatable. Default: six main ones.",
    ),
]


def compare(
    scenario: ScenarioArgument = "paper",
    *,
    protocols: ProtocolOption = None,
    attacks: AttackOption = None,
    runs: RunsOption = 20,
    changes: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Set protocols against attacks on the same random draws: a table and a figure."""
    base, experiment = open_study(scenario, changes)
    pool = Workers(runs, workers, scheduler)
    paired = pairings(base, protocols or default_protocols(base), attacks or default_attacks(base))
    folder = claim_folder(out, "compare", overwrite=overwrite)
    with counting(len(paired)) as advance:
        results = pool.results(list(paired.values()), advance)
    comparison = Comparison(dict(zip(paired, results, strict=True)))
    save_scenario(experiment.portable, folder)
    comparison.save(folder)
    for title, table in comparison.tables().items():
        print_table(title, table)
    output.print(f"{LEGEND}\nresults: {folder}")
