"""`trustmesh inject`."""

import asyncio
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ...agents.config import ConfigFile, load_config
from ...common.validation import validate, with_key
from ..scenario.model import Event
from .console import output
from .options import parse_changes


def inject(
    action: Annotated[
        str,
        typer.Argument(
            help="compromise, kill, restart, pause, resume, partition, heal, faults, "
            "restart-broker, pause-broker, restart-trust, join or leave."
        ),
    ],
    agents: Annotated[list[str] | None, typer.Argument(help="Whom it hits; for partition, one side.")] = None,
    *,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="For compromise and faults: a scenario key, as in attack.schedule=fading or faults.loss=0.2.",
        ),
    ] = None,
    seconds: Annotated[float | None, typer.Option(help="Undo it after this long.")] = None,
    run: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The result folder of the run, if several are going.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A deployment's operator.toml. Default: the local run.")
    ] = None,
) -> None:
    """Change a running testbed: compromise, kill or withdraw an agent, cut the network, restart the broker.

    For example `trustmesh inject compromise 3 --set attack.send=low`, or `trustmesh inject kill 3 7 --seconds 5`.
    """
    from ..live.inject_client import request_event
    from ..live.scratch import find_operator_config

    event: dict[str, Any] = {"action": action, "agents": agents or []}
    if seconds is not None:
        event["seconds"] = seconds
    if action == "faults":
        event["faults"] = {}
    for key, value in parse_changes(changes).items():
        event = with_key(event, key, value)
    validate(Event, event, "inject")
    config = config or find_operator_config(run)
    endpoint = load_config(ConfigFile, config).broker
    with config.open() as file:
        if sys.platform != "win32":  # Commands that share this login take turns, or the broker would evict them.
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        output.print(f"{action}: done in round {asyncio.run(request_event(endpoint, event))}.")
