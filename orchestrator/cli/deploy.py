"""`trustmesh deploy`."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ...broker.topics import OPERATOR
from ...common.errors import InputError
from ...consensus.updates import find_update
from ..results.folder import claim_folder
from ..scenario import Experiment
from ..scenario.timeline_checks import left_out_in_the_field
from .broker_options import (
    BindOption,
    BrokersOption,
    ClientCertsOption,
    HostsOption,
    PortOption,
    SignedOption,
    TlsOption,
    WebsocketsOption,
    choose_broker,
    named,
)
from .console import notify, output, status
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
    hosts: HostsOption = None,
    port: PortOption = None,
    bind: BindOption = None,
    brokers: BrokersOption = None,
    signed: SignedOption = False,
    tls: TlsOption = False,
    client_certs: ClientCertsOption = False,
    websockets: WebsocketsOption = False,
) -> None:
    """Write credentials and configs: a folder for each robot, the broker's files, systemd units and a compose file.

    --set also takes the configs' broker keys, as in broker.topic_prefix=acme, or broker.url for a broker that you have.
    """
    from ..deploy.blueprint import blueprint_of
    from ..deploy.contents import plan_deployment
    from ..deploy.folder import write_deployment
    from ..deploy.systemd import install_command
    from ..live.provision import check_size

    if roaming and not field:
        raise InputError("--roaming is for robots, and needs --field.")
    broker, changes = choose_broker(
        changes or [],
        hosts,
        port,
        bind,
        brokers,
        tls=tls,
        client_certs=client_certs,
        websockets=websockets,
        signed=signed,
    )
    if not field and (signed or brokers or "urls" in broker.keys):
        raise InputError("--signed, --broker and broker.urls are for robots, and need --field.")
    experiment = open_experiment(scenario, changes)
    check_size(experiment)
    roaming |= field and experiment.network.motion is not None
    blueprint = blueprint_of(experiment, field=field, roaming=roaming)
    deployment = plan_deployment(blueprint, broker.addresses, broker.keys, signed=signed)
    login = deployment.logins[OPERATOR]
    folder = claim_folder(out, f"{Path(scenario).stem}-deployment", overwrite=overwrite)
    write_deployment(deployment, folder)
    for doubt in (*broker.doubts(login), *_doubts(experiment, field=field, roaming=roaming)):
        notify(doubt)
    if field and (unsuited := list(_unsuited_to_a_fleet(experiment))):
        for doubt in unsuited:
            notify(doubt)
        status.print("`trustmesh fleet new` starts from a fleet's defaults, and needs no scenario.")

    agents = [part for part in deployment.parts if part.command == "agent"]
    output.print(
        f"Wrote {'a field deployment' if field else 'a testbed'} of {len(agents):,} agents to {folder}, "
        f"for {named(login)}.\n"
        f"{'Run `docker compose up` there, or copy' if broker.is_own else 'Copy'} each part's folder to its machine "
        "and start them in any order:\n"
    )
    for part in deployment.parts[0 if broker.is_own else len(broker.addresses) : 1 - len(agents)]:
        output.print(f"  trustmesh {part.command} --config {shlex.quote(str(folder / part.folder))}")
    output.print("  ... and so on for each folder in agents/")
    if field:
        output.print(
            "\nTo make a folder a service of its robot, copy a clone of trustmesh too, and install it there, as in "
            f"`{install_command(agents[0])}`."
        )


def _unsuited_to_a_fleet(experiment: Experiment) -> Iterator[str]:
    """The defaults that a scenario has from the paper's experiment."""
    scenario, protocol, given = experiment.scenario, experiment.protocol, experiment.given_values
    update, allowances = find_update(protocol.update), {"tolerance", "correlation", "outliers"}
    if attackers := int((~experiment.stays_honest).sum()):
        yield (
            f"nobody injects attacks in the field, so the scenario's {attackers:,} attacker(s) are deployed as "
            "ordinary agents. Leave them out with --set network.malicious=0."
        )
    if scenario.network.path is None and not {"kind", "legitimate"} & scenario.network.model_fields_set:
        yield "the robots and their links are those of the paper's graph. Give your own with --set network.path=FILE."
    if (given is None or np.isnan(given).any()) and not experiment.costs:
        yield (
            f"{'the' if given is None else 'some'} robots' values are invented, and count as readings until real ones "
            "come. Give your own with --set values.path=FILE."
        )
    if not {"low", "high", "bound"} & scenario.values.model_fields_set:
        low, high = scenario.values.range
        yield f"a reading outside the paper's range, [{low:g}, {high:g}], is refused. Set values.low and values.high."
    if not update.runs_free:
        yield (
            f"the {protocol.update} update refuses new inputs, and each robot waits for its slowest neighbor. "
            "Use --set protocol.update=flow."
        )
    if not protocol.budget:
        budget = "NUMBER" if experiment.costs else "auto"
        remedy = f"Use --set protocol.budget={budget}{'' if update.takes_budget else ', with flow'}."
        yield f"with no budget, one liar that is never caught captures the fleet. {remedy}"
    if protocol.detector == "relative" and not protocol.tolerance:
        yield (
            "the relative detector holds each robot still until its sensor gives scores, and in time excludes an "
            "honest link that scores a little below the best. Use `trustmesh calibrate` and the fitted detector, or "
            "with no side channel --set protocol.detector=none."
        )
    is_described = experiment.portable.protocol.honest or "honest" in experiment.portable.trust.model_fields_set
    if protocol.detector == "calibrated" and not is_described:
        yield "the calibrated detector expects the paper's honest scores. Describe your sensor's in protocol.honest."
    judges = [dict(own) for own, _ in experiment.judges()]
    if protocol.detector == "calibrated" and not all(any(own[key] for key in allowances) for own in judges):
        yield (
            "the calibrated detector has no allowances, and so convicts many honest radio links for good. Set "
            "protocol.tolerance, protocol.correlation and protocol.outliers, or use `trustmesh calibrate` and the "
            "fitted detector."
        )


def _doubts(experiment: Experiment, *, field: bool, roaming: bool) -> Iterator[str]:
    scenario = experiment.scenario
    if roaming and not find_update(scenario.protocol.update).runs_free:
        yield "links that come and go shift the result of every update but flow. Use --set protocol.update=flow."
    if field:
        yield from left_out_in_the_field(experiment.timeline)
    outages = {event.action for event in scenario.faults.events if event.action.endswith(("-broker", "-trust"))}
    if outages and not field:
        yield f"`orchestrate` will refuse {', '.join(sorted(outages))}: it cannot stop a part that it did not start."
    rules = [
        scenario.protocol.detector,
        scenario.protocol.update,
        scenario.objective.kind if scenario.objective else "",
        *(s.attack.schedule for s in experiment.attack_groups),
    ]
    for module in sorted({rule.partition(":")[0] for rule in rules if ":" in rule}):
        yield f"the module {module} is not copied. Install it on each machine, or in the image."
