"""`trustmesh fleet`: its commands and their arguments."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ..deploy.parts import USUAL_FOLDER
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
)
from .options import DashboardHostOption, DashboardPortOption

fleet = typer.Typer(
    no_args_is_help=True,
    help="Make a fleet, run it on this machine, give it readings, and change it while it runs.\n\n"
    "Exit status: 0 done; 1 the running broker or a robot has not taken it; 2 bad input, and nothing changed.",
)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The robot.")]
Others = Annotated[list[str], typer.Argument(metavar="OTHER...", help="The other end of each link.")]
Folder = Annotated[
    Path, typer.Option("--dir", metavar="DIR", help="The fleet's folder, or one that holds it as fleet/.")
]
Wait = Annotated[
    float, typer.Option(min=0, max=3600, metavar="SECONDS", help="How long to wait for the broker, and for the robots.")
]
_HERE, _WAIT = Path(), 10


class _TakesLists(TyperCommand):
    """Reads `--neighbor a b` as `--neighbor a --neighbor b`, and `--value` likewise."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread, option = [], None
        for word in args:
            if word.startswith("--"):
                option = name if (name := word.partition("=")[0]) in ("--neighbor", "--value") else None
            elif option and spread[-1] != option:
                spread.append(option)
            spread.append(word)
        return super().parse_args(ctx, spread)


@fleet.command()
def new(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="NAME...", help="The robots. Default: those in --links.")
    ] = None,
    *,
    low: Annotated[float | None, typer.Option(metavar="L", help="No reading is below this.")] = None,
    high: Annotated[float | None, typer.Option(metavar="H", help="No reading is above this.")] = None,
    quantities: Annotated[
        list[str] | None,
        typer.Option(
            "--quantity",
            metavar="NAME=RANGE",
            help="In place of --low and --high, as in heat=-40:60 or heading=degrees. Repeatable.",
        ),
    ] = None,
    links: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A graph, such as a CSV of source,target. Default: every pair.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="From `trustmesh calibrate`. Default: no detector.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A key of every agent.toml, as in input_max_age=30. Repeatable."
        ),
    ] = None,
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to write.")] = Path(USUAL_FOLDER),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the fleet in --dir, and so all its credentials.")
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
    """Write a folder for each robot and for the broker, with a fleet's defaults: flow, a budget, and no readings yet.

    On loopback, the port is the first free one from the default on. For a broker that you have, give
    --signed and --set broker.url=URL.
    """
    from ..fleet.founding import measured
    from .fleet_new import write_fleet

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
        on_free_ports=True,
    )
    keys = measured(low, high, quantities or [])
    write_fleet(folder, names or [], links, keys, changes, calibration, broker, overwrite=overwrite)


@fleet.command()
def up(
    *,
    folder: Folder = _HERE,
    without: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A robot that you run yourself. Repeatable.")
    ] = None,
    dashboard_host: DashboardHostOption = None,
    dashboard_port: DashboardPortOption = None,
) -> None:
    """Run the robots, the dashboard and the fleet's own Mosquittos on this machine, until Ctrl-C."""
    from .fleet_up import run_here

    run_here(folder, without or [], dashboard_host, dashboard_port)


@fleet.command(context_settings={"ignore_unknown_options": True})  # A negative number looks like an option.
def read(
    name: Name,
    values: Annotated[
        list[str],
        typer.Argument(metavar="VALUE...", help="Such as `21.5`, `1.5 -2` or `heat=21 heading=350`. `none` withdraws."),
    ],
    *,
    weight: Annotated[
        float | None, typer.Option(min=0, max=1, metavar="W", help="Of this reading. Default: the robot's own.")
    ] = None,
    folder: Folder = _HERE,
    wait: Wait = _WAIT,
) -> None:
    """Give a running robot a reading, as its sensor would, and say whether it took it."""
    from .fleet_read import send_reading

    send_reading(folder, name, values, weight, wait)


@fleet.command("set")
def set_settings(
    assignments: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="low, high, period; budget: a number, auto or none; calibration: a file or none. "
            "For a quantity, as in heat.high=80.",
        ),
    ],
    *,
    folder: Folder = _HERE,
    wait: Wait = _WAIT,
) -> None:
    """Change the range, the budget, the period or the calibration of every robot, while they run."""
    from .fleet_change import changing

    with changing(folder, wait) as change:
        change.set(assignments)


@fleet.command(cls=_TakesLists)
def add(
    name: Name,
    *,
    neighbors: Annotated[
        list[str] | None,
        typer.Option("--neighbor", metavar="N...", help="Default, where every pair is linked: all the others."),
    ] = None,
    value: Annotated[
        list[str] | None, typer.Option(metavar="V...", help="Its first reading, as for `fleet read`. Default: none.")
    ] = None,
    folder: Folder = _HERE,
    wait: Wait = _WAIT,
) -> None:
    """Make a folder and credentials for a new robot, and tell its neighbors."""
    from ..fleet.readings import parse_reading
    from .fleet_change import changing

    reading = parse_reading(value) if value else None
    with changing(folder, wait) as change:
        change.add(name, neighbors or [], reading)


@fleet.command()
def remove(name: Name, *, folder: Folder = _HERE, wait: Wait = _WAIT) -> None:
    """Cut a robot and its sensor off, and have its neighbors drop it."""
    from .fleet_change import changing

    with changing(folder, wait) as change:
        change.remove(name)


@fleet.command()
def link(name: Name, others: Others, *, folder: Folder = _HERE, wait: Wait = _WAIT) -> None:
    """Make robots neighbors."""
    from .fleet_change import changing

    with changing(folder, wait) as change:
        change.link(name, others)


@fleet.command()
def unlink(name: Name, others: Others, *, folder: Folder = _HERE, wait: Wait = _WAIT) -> None:
    """End the link between robots."""
    from .fleet_change import changing

    with changing(folder, wait) as change:
        change.unlink(name, others)


@fleet.command()
def rotate(name: Name, *, folder: Folder = _HERE, wait: Wait = _WAIT) -> None:
    """Replace the passwords and keys of one robot and its sensor. Whoever uses the old ones is cut off."""
    from .fleet_change import changing

    with changing(folder, wait) as change:
        change.rotate(name)


@fleet.command()
def pardon(name: Name, *, folder: Folder = _HERE, wait: Wait = _WAIT) -> None:
    """Have the neighbors of a repaired robot forget their evidence against it, and judge it anew."""
    from .fleet_change import changing

    with changing(folder, wait) as change:
        change.pardon(name)


@fleet.command()
def confirm(*, folder: Folder = _HERE, wait: Wait = _WAIT) -> None:
    """Check that each broker has every change so far, and list the robots that have confirmed."""
    from .fleet_change import changing

    with changing(folder, wait) as change:
        change.confirm()
