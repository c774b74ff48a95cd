"""`trustmesh deploy`."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ...agents.config import parse_setting
from ...broker import Endpoint
from ...broker.endpoint import PART_PLACEHOLDER
from ...broker.startup import why_cannot_listen
from ...broker.topics import OPERATOR
from ...common.errors import InputError
from ...consensus.updates import find_update
from ..deploy.broker_address import BrokerAddress, is_loopback
from ..results.folder import claim_folder
from ..scenario import Experiment
from ..scenario.timeline_checks import left_out_in_the_field
from .console import notify, output
from .options import OutOption, ScenarioArgument, SetOption, open_experiment

_OWN_LOGIN = ("username", "password", "cert_file", "key_file", "key_password")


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
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="Default: 1883; 8883 with --tls; 8080 or 8443 with --websockets."),
    ] = None,
    bind: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Where the broker listens. Default: loopback, or everywhere if a --host is not."
        ),
    ] = None,
    tls: Annotated[bool, typer.Option("--tls", help="Encrypt, with a certificate authority made for it.")] = False,
    client_certs: Annotated[
        bool, typer.Option("--client-certs", help="As --tls, and each login needs a certificate beside its password.")
    ] = False,
    websockets: Annotated[bool, typer.Option("--websockets", help="Carry MQTT over WebSockets.")] = False,
) -> None:
    """Write credentials and configs: a folder for each robot, the broker's files, systemd units and a compose file.

    --set also takes the configs' broker keys, as in broker.topic_prefix=acme, or broker.url for a broker that you have.
    """
    from ..deploy.contents import plan_deployment
    from ..deploy.folder import write_deployment
    from ..live.provision import check_size

    if roaming and not field:
        raise InputError("--roaming is for robots, and needs --field.")
    address = BrokerAddress.from_options(
        hosts or [], port, bind, tls=tls, websockets=websockets, client_certs=client_certs
    )
    for_broker = [change for change in changes or [] if change.strip().startswith("broker.")]
    broker_keys = _broker_keys(for_broker)
    own_broker = "url" not in broker_keys
    if not own_broker and (hosts or bind or port or address.tls or websockets):
        raise InputError(
            "broker.url names a broker that you have, and --host, --port, --bind, --tls, --client-certs and "
            "--websockets set up another. Give one or the other."
        )
    experiment = open_experiment(scenario, [change for change in changes or [] if change not in for_broker])
    check_size(experiment)
    roaming |= field and experiment.network.motion is not None
    deployment = plan_deployment(experiment, address, field=field, roaming=roaming, broker_keys=broker_keys)
    login = deployment.logins[OPERATOR]
    folder = claim_folder(out, f"{Path(scenario).stem}-deployment", overwrite=overwrite)
    write_deployment(deployment, folder)
    for doubt in (*_broker_doubts(address, login), *_doubts(experiment, field=field, roaming=roaming)):
        notify(doubt)

    agents = [part for part in deployment.parts if part.command == "agent"]
    output.print(
        f"Wrote {'a field deployment' if field else 'a testbed'} of {len(agents):,} agents to {folder}, "
        f"for a broker at {login.address}.\n"
        f"{'Run `docker compose up` there, or copy' if own_broker else 'Copy'} each part's folder to its machine "
        "and start them in any order:\n"
    )
    for part in deployment.parts[int(not own_broker) : 1 - len(agents)]:
        output.print(f"  trustmesh {part.command} --config {shlex.quote(str(folder / part.folder))}")
    output.print("  ... and so on for each folder in agents/")


def _broker_keys(assignments: list[str]) -> dict[str, Any]:
    keys = {}
    for assignment in assignments:
        key, equals, text = (side.strip() for side in assignment.partition("="))
        if not equals:
            raise InputError("--set broker...: expected KEY=VALUE, as in --set broker.topic_prefix=acme.")
        if (name := key.removeprefix("broker.")) in _OWN_LOGIN:
            raise InputError(f"--set {key}: each part has its own. Put it into that part's file.")
        keys[name] = parse_setting(key, text)
    if PART_PLACEHOLDER not in keys.get("client_id", PART_PLACEHOLDER):
        raise InputError(f"--set broker.client_id needs {PART_PLACEHOLDER} in it, or all parts would share one id.")
    if "ca_file" in keys and "url" not in keys:
        raise InputError("--set broker.ca_file is for a broker that you have, and needs --set broker.url.")
    return keys


def _broker_doubts(address: BrokerAddress, login: Endpoint) -> Iterator[str]:
    if not login.tls and not (is_loopback(address.bind) and is_loopback(login.host)):
        yield "without --tls, passwords cross the network in the clear, and whoever reads one can speak as its owner."
    if login.url != address.url(address.hosts[0]):
        yield f"the broker at {login.address} needs each part's login, and the rights that broker/acl lists."
    elif is_loopback(login.host) and (problem := why_cannot_listen(address.port, address.bind)):
        yield problem


def _doubts(experiment: Experiment, *, field: bool, roaming: bool) -> Iterator[str]:
    scenario = experiment.scenario
    if field and not experiment.stays_honest.all():
        yield (
            "nobody injects attacks in the field, so the scenario's attackers are deployed as ordinary agents. "
            "Leave them out with --set network.malicious=0."
        )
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
