"""`trustmesh reproduce`."""

from ..results.folder import claim_folder
from ..scenario import save_scenario
from ..simulation import Workers
from ..studies.reproduce import SCHEDULES, save_reproduction
from ..studies.rows import as_row
from .console import output
from .options import OutOption, OverwriteOption, SchedulerOption, SetOption, WorkersOption
from .studies import RunsOption, counting, open_study, outcome_table, print_table


def reproduce(
    *,
    runs: RunsOption = 100,
    changes: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Draw the paper's five panels for its four attacks, as PNG and PDF, with the data as CSV."""
    base, experiment = open_study("paper", changes)
    pool = Workers(runs, workers, scheduler)
    folder = claim_folder(out, "reproduce", overwrite=overwrite)
    with counting(len(SCHEDULES)) as advance:
        scenarios = [base.replace({"attack.schedule": schedule}) for schedule in SCHEDULES]
        results = dict(zip(SCHEDULES, pool.results(scenarios, advance), strict=True))
    save_scenario(experiment.portable, folder)
    save_reproduction(results, folder)
    table = outcome_table(["attack"], [([schedule], as_row(result)) for schedule, result in results.items()])
    print_table(f"After {base.rounds} rounds, mean of {runs} runs", table)
    output.print(f"results: {folder} (paper.png, paper.pdf, paper.csv)")
