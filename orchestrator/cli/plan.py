"""`trustmesh plan`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer
from rich.text import Text

from ...common.errors import InputError
from ..scenario import load_scenario
from ..simulation import Workers
from ..studies.plan import Goal, Plan, plan_window
from .console import output
from .options import ScenarioArgument, SchedulerOption, SetOption, WorkersOption, open_experiment, parse_changes
from .studies import JsonOption, counting, print_table


def plan(
    scenario: ScenarioArgument = "paper",
    *,
    deviation: Annotated[float | None, typer.Option(help="The deviation to tolerate. Default: the verdict's.")] = None,
    failure: Annotated[float, typer.Option(help="The share of runs that may end farther off.")] = 0.05,
    confidence: Annotated[float, typer.Option(help="How sure the answer must be.")] = 0.95,
    longest: Annotated[int, typer.Option(help="The longest window to consider, in rounds.")] = 500,
    runs: Annotated[int | None, typer.Option(help="Runs for each window. Default: twice the fewest possible.")] = None,
    changes: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the shortest observation window (protocol.start) that keeps the deviation within a tolerance."""
    experiment, base = open_experiment(scenario, changes), load_scenario(scenario, parse_changes(changes))
    if experiment.timeline.judged_rounds(experiment.scenario.rounds):
        raise InputError(
            f"{scenario}: plan judges where a run ends, which says little with values.series or network.speed. "
            "Use `trustmesh sweep` over protocol.start."
        )
    if deviation is None:
        deviation = base.verdict.deviation * experiment.scenario.values.range.width
    goal = Goal(deviation, failure, confidence, longest)
    pool = Workers(goal.usual_runs if runs is None else runs, workers, scheduler)
    with counting(None) as advance:
        found = plan_window(base, goal, pool, advance)
    if as_json:
        print(json.dumps({"format_version": 1, "goal": asdict(goal), **asdict(found)}, indent=2))
    else:
        _print_plan(found, goal)


def _print_plan(found: Plan, goal: Goal) -> None:
    rows = [
        [
            str(trial.window),
            str(trial.rounds),
            f"{trial.mean_deviation:.3g}",
            str(trial.failures),
            f"{trial.failure_bound:.3g} {'✓' if trial.meets_goal else '✗'}",
        ]
        for trial in found.trials
    ]
    header = ["window", "rounds", "mean deviation", "failed runs", "failure probability at most"]
    print_table(
        f"{found.runs:,} runs for each window; one fails if it ends over {goal.deviation:g} off", [header, *rows]
    )
    for caveat in found.caveats:
        output.print(Text.assemble(("Note: ", "bold yellow"), caveat))
    claim = f"a failure probability of at most {goal.failure:g}, at {100 * goal.confidence:g}% confidence"
    if found.window is None:
        output.print(f"No window tried up to {goal.longest} shows {claim}.")
        output.print("Raise --longest or --runs, or try another protocol.")
    else:
        output.print(f"A window of {found.window} gives {claim}.")
        output.print(f"Use --set protocol.start={found.window} --set rounds={found.rounds}")
