"""`trustmesh simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from ..pool import open_pool
from ..results.folder import ResultFolder, claim_folder
from ..scenario import Scenario
from ..simulation import Simulation
from ..studies.live_faults import live_only_faults
from .advice import Request, print_advice
from .console import complain, notify, print_summary, progress_bar
from .options import (
    CheckOption,
    OutOption,
    OverwriteOption,
    RecordOption,
    ScenarioArgument,
    SchedulerOption,
    SetOption,
    WorkersOption,
    open_experiment,
)


def simulate(
    scenario: ScenarioArgument = "paper",
    *,
    runs: Annotated[int, typer.Option(help="Independent runs on the same graph.")] = 1,
    changes: SetOption = None,
    record: RecordOption = False,
    check: CheckOption = False,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run a scenario without a network, as many times as you like."""
    experiment = open_experiment(scenario, changes)
    warn_of_live_faults(experiment.scenario)
    simulation = Simulation(experiment, runs)
    if workers is None and scheduler is None and not simulation.is_worth_sharing:
        workers = 1
    with open_pool(workers, scheduler, [experiment.portable], fork=True) as pool:
        folder = ResultFolder(claim_folder(out, Path(scenario).stem, overwrite=overwrite), experiment, record=record)
        try:
            with progress_bar() as bar:
                task = bar.add_task("rounds", total=runs * experiment.scenario.rounds, detail="")
                simulation.run(folder.add_round, lambda rounds: bar.advance(task, rounds), pool)
        except KeyboardInterrupt:
            complain("interrupted.")
        finally:
            result = simulation.result()
            folder.save_runs(result)
            folder.finish(result)
    print_summary(result, folder)
    print_advice(experiment, result, Request("simulate", scenario, changes or []))
    if not result.complete or (check and result.verdict != "agreed"):
        raise typer.Exit(1)


def warn_of_live_faults(scenario: Scenario) -> None:
    if live_only := live_only_faults(scenario):
        notify(f"only a live run has {live_only}; simulating without.")
