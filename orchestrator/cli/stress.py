"""`trustmesh stress`."""

import json
import shlex
import time
from pathlib import Path
from typing import Annotated

import typer

from ...common.files import write_atomically
from ..pool import check_workers
from ..results.folder import claim_folder
from ..scenario import load_scenario, prepare
from ..scenario.timeline_checks import left_out_of_stress
from .console import notify, output
from .options import OverwriteOption, ScenarioArgument, SetOption, open_experiment, parse_changes
from .studies import WorkersOption, counting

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
    out: Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write summary.json here.")] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Put the real field agents through random faults on a virtual clock, and check that they end up right."""
    from ..live.provision import check_size
    from ..stress.campaign import Campaign, describe
    from ..stress.history import Histories

    experiment = open_experiment(scenario, changes)
    if experiment.timeline.series is not None:  # The length of a series says nothing about how long faults should last.
        as_written = load_scenario(scenario, parse_changes(changes))
        experiment = prepare(experiment.portable.replace({"rounds": as_written.rounds}))
    check_size(experiment)
    check_workers(workers)
    for notice in left_out_of_stress(experiment.timeline):
        notify(notice)
    folder = out and claim_folder(out, "stress", overwrite=overwrite)
    histories, campaign = Histories(experiment, all_faults), Campaign(all_faults)
    started, reports = time.perf_counter(), []
    try:
        if replay is not None:
            campaign.add(history := histories.play(replay))
            reports = [describe(history, whole=True)]
        else:
            with counting(seeds, label="histories") as advance:
                campaign.run(experiment.portable, range(seeds), workers, advance)
            reports = [describe(histories.shrink(failure.seed)) for failure in campaign.failures[:_SHOWN_FAILURES]]
    finally:
        if folder:
            (folder / "stress.txt").write_text("".join(f"{report}\n\n" for report in reports), encoding="utf-8")
            write_atomically(folder / "summary.json", f"{json.dumps(campaign.summary(), indent=2)}\n".encode())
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
