"""`trustmesh deploy`."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import InputError
from ...consensus.updates import uses_flows
from ..deploy.broker_address import BrokerAddress, is_loopback
from ..results.folder import claim_folder
from ..scenario import Experiment
from ..scenario.timeline_checks import left_out_in_the_field
from .console import notify, output
from .options import OutOption, ScenarioArgument, SetOption, open_experiment


def deploy(
    scenario: ScenarioArgument = "paper",
    *,
    changes: SetOption = None,
    out: OutOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the deployment in --out, and so all its credentials.")
    ] = False,
    field: Annotated[
        bool, typer.Option("--field", help="Agents run without end, scored by your own sensors. Default: a testbed.")
    ] = False,
    roaming: Annotated[
        bool,
        typer.Option("--roaming", help="With --field: allow every pair. Sensors or programs decide who is in range."),
    ] = False,
    hosts: Annotated[
        list[str] | None,
        typer.Option(
            "--host",
            metavar="NAME",
            help="The name or address at which agents reach the broker. Repeat it for further names in the "
            "certificate. Default: 127.0.0.1.",
        ),
    ] = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: 1883, or 8883 with --tls.")] = None,
    bind: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Where the broker listens. Default: loopback, or everywhere if a --host is not."
        ),
    ] = None,
    tls: Annotated[bool, typer.Option("--tls", help="Encrypt, with a certificate authority made for it.")] = False,
) -> None:
    """Write credentials and configs: a folder for each robot, the broker's files, systemd units and a compose file."""
    from ..deploy.contents import plan_deployment
    from ..deploy.folder import write_deployment
    from ..live.provision import check_size

    if roaming and not field:
        raise InputError("--roaming is for robots, and needs --field.")
    address = BrokerAddress.from_options(hosts or [], port, bind, tls=tls)
    experiment = open_experiment(scenario, changes)
    check_size(experiment)
    roaming |= field and experiment.network.motion is not None
    deployment = plan_deployment(experiment, address, field=field, roaming=roaming)
    folder = claim_folder(out, f"{Path(scenario).stem}-deployment", overwrite=overwrite)
    write_deployment(deployment, folder)
    for doubt in _doubts(experiment, address, field=field, roaming=roaming):
        notify(doubt)

    agents = [part for part in deployment.parts if part.command == "agent"]
    output.print(
        f"Wrote {'a field deployment' if field else 'a testbed'} of {len(agents):,} agents to {folder}, "
        f"for a broker at {address.url(address.hosts[0])}.\n"
        "Run `docker compose up` there, or copy each part's folder to its machine and start them in any order:\n"
    )
    for part in deployment.parts[: 1 - len(agents)]:
        output.print(f"  trustmesh {part.command} --config {shlex.quote(str(folder / part.folder))}")
    output.print("  ... and so on for each folder in agents/")


def _doubts(experiment: Experiment, address: BrokerAddress, *, field: bool, roaming: bool) -> Iterator[str]:
    scenario = experiment.scenario
    if not address.tls and not is_loopback(address.bind):
        yield "without --tls, passwords cross the network in the clear, and whoever reads one can speak as its owner."
    if field and not experiment.stays_honest.all():
        yield (
            "nobody injects attacks in the field, so the scenario's attackers are deployed as ordinary agents. "
            "Leave them out with --set network.malicious=0."
        )
    if roaming and not uses_flows(scenario.protocol.update):
        yield "links that come and go shift the result of every update but flow. Use --set protocol.update=flow."
    if field:
        yield from left_out_in_the_field(experiment.timeline)
    outages = {event.action for event in scenario.faults.events if event.action.endswith(("-broker", "-trust"))}
    if outages and not field:
        yield f"`orchestrate` will refuse {', '.join(sorted(outages))}: it cannot stop a part that it did not start."
    rules = [
        scenario.protocol.detector,
        scenario.protocol.update,
        *(s.attack.schedule for s in experiment.attack_groups),
    ]
    for module in sorted({rule.partition(":")[0] for rule in rules if ":" in rule}):
        yield f"the module {module} is not copied. Install it on each machine, or in the image."
