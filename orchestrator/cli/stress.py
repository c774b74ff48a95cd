"""`trustmesh stress`."""

import json
import shlex
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...common.files import write_atomically
from ..pool import check_workers, open_pool
from ..results.folder import claim_folder
from ..scenario import Experiment, load_scenario, prepare
from ..scenario.timeline_checks import left_out_of_stress
from .console import notify, output, status
from .options import (
    OverwriteOption,
    ScenarioArgument,
    SchedulerOption,
    SetOption,
    WorkersOption,
    open_experiment,
    parse_changes,
)
from .studies import counting

if TYPE_CHECKING:
    from ..stress.campaign import Campaign

_SHOWN_FAILURES = 3


def stress(
    scenario: ScenarioArgument = "fleet",
    *,
    seeds: Annotated[
        int, typer.Option(min=1, max=1_000_000, metavar="N", help="Play the histories of seeds 0 to N - 1.")
    ] = 40,
    replay: Annotated[
        int | None, typer.Option(min=0, max=2**62, metavar="SEED", help="Play this history alone, and print all of it.")
    ] = None,
    all_faults: Annotated[
        bool, typer.Option("--all-faults", help="Also draw the faults that the protocol does not promise to survive.")
    ] = False,
    changes: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="DIR",
            help="Save each history here, and go on from those that it has. "
            "Default: nowhere, or with --scheduler a new folder under runs/.",
        ),
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Put the real field agents through random faults on a virtual clock, and check that they end up right."""
    from ..stress.campaign import Campaign, describe
    from ..stress.history import Histories
    from ..stress.ledger import LEDGER_FILE, Ledger

    experiment = _open_for_stress(scenario, changes)
    check_workers(workers, scheduler)
    histories, campaign = Histories(experiment, all_faults), Campaign(all_faults)
    started, reports = time.perf_counter(), list[str]()
    with ExitStack() as stack:
        if replay is not None:
            if out:
                stack.callback(_save, claim_folder(out, "stress", overwrite=overwrite), campaign, reports)
            campaign.add(history := histories.play(replay))
            reports.append(describe(history, whole=True))
        else:
            count = 1 if seeds == 1 and scheduler is None else workers
            pool = stack.enter_context(open_pool(count, scheduler, [experiment.portable]))
            ledger, advice = None, ""
            if out or scheduler:
                resuming = out is not None and (out / LEDGER_FILE).is_file()
                folder = claim_folder(out, "stress", overwrite=overwrite or resuming)
                ledger = stack.enter_context(Ledger(folder, histories, overwrite=overwrite))
                for history in ledger.resume():
                    if history.seed < seeds and history.seed not in campaign.digests:
                        campaign.add(history)
                stack.callback(_save, folder, campaign, reports)
                advice = f"To go on, run the command again with --out {shlex.quote(str(folder))}."
                status.print(f"Saving to {folder}, which has {len(campaign.digests):,} of the {seeds:,} histories.")
            with counting(seeds, done=len(campaign.digests), advice=advice, label="histories") as advance:
                for history in campaign.play(experiment, range(seeds), pool):
                    if ledger:
                        ledger.add(history)
                    advance(f"{len(campaign.failures):,} failed" if campaign.failures else "")
            reports += (describe(histories.shrink(failure.seed)) for failure in campaign.failures[:_SHOWN_FAILURES])
    for report in reports:
        output.print(report, end="\n\n")
    failed = [failure.seed for failure in campaign.failures]
    output.print(
        f"{len(campaign.digests):,} histories, {len(campaign.drawn)} kinds of fault, {campaign.rounds:,} rounds, "
        f"in {time.perf_counter() - started:.1f} s. Digest {campaign.summary()['digest'][:16]}."
    )
    if not failed:
        output.print("All passed.", style="green")
        return
    output.print(
        f"{len(failed):,} failed: seed {', '.join(map(str, failed[:20]))}{', ...' * bool(failed[20:])}", style="red"
    )
    if replay is None:
        options = [*(f"--set={change}" for change in changes or []), *["--all-faults"] * all_faults]
        command = shlex.join(["trustmesh", "stress", scenario, *options, "--replay", str(failed[0])])
        output.print(f"Above are only the faults that each failure needs. For a whole history: {command}")
    raise typer.Exit(1)


def _open_for_stress(scenario: str, changes: list[str] | None) -> Experiment:
    from ..live.provision import check_size

    experiment = open_experiment(scenario, changes)
    if experiment.timeline.series is not None:  # The length of a series says nothing about how long faults should last.
        as_written = load_scenario(scenario, parse_changes(changes))
        experiment = prepare(experiment.portable.replace({"rounds": as_written.rounds}))
    check_size(experiment)
    for notice in left_out_of_stress(experiment.timeline):
        notify(notice)
    return experiment


def _save(folder: Path, campaign: "Campaign", reports: list[str]) -> None:
    if reports or not campaign.failures:  # Otherwise it was interrupted, and any earlier reports still hold.
        (folder / "stress.txt").write_text("".join(f"{report}\n\n" for report in reports), encoding="utf-8")
    write_atomically(folder / "summary.json", f"{json.dumps(campaign.summary(), indent=2)}\n".encode())
