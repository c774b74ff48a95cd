"""`trustmesh fleet`: its commands and their arguments."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ...common.errors import InputError

fleet = typer.Typer(
    no_args_is_help=True,
    help="Change a field deployment while it runs: add, remove, link, unlink, rotate or pardon a robot.\n\n"
    "Exit status: 0 saved; 1 saved, but the running broker has not loaded it; 2 bad input, and nothing changed.",
)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The robot.")]
Others = Annotated[list[str], typer.Argument(metavar="OTHER...", help="The other end of each link.")]
Folder = Annotated[Path, typer.Option("--dir", metavar="DIR", help="The folder that `deploy --field` wrote.")]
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


@fleet.command(cls=_TakesLists)
def add(
    name: Name,
    *,
    neighbors: Annotated[
        list[str] | None,
        typer.Option("--neighbor", metavar="N...", help="One or more. In a roaming fleet, every robot is one."),
    ] = None,
    value: Annotated[list[str], typer.Option(metavar="V", help="Its input: a number, or one for each dimension.")],
    folder: Folder = _HERE,
    wait: Wait = _WAIT,
) -> None:
    """Make a folder and credentials for a new robot, and tell its neighbors."""
    from .fleet_change import changing

    numbers = _parse_numbers(" ".join(value))
    with changing(folder, wait) as change:
        change.add(name, neighbors or [], numbers)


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
    """Replace the passwords of one robot and its sensor. Whoever uses the old ones is cut off."""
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
    """Check that the broker has loaded every change so far, and list the robots that have confirmed."""
    from .fleet_change import changing

    with changing(folder, wait) as change:
        change.confirm()


def _parse_numbers(text: str) -> list[float]:
    try:
        numbers = [float(word) for word in re.split(r"\s*,\s*|\s+", text.strip().strip("[]").strip())]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"--value {text!r:.80}: expected a number, or one for each dimension, as in --value 1.5 -2.")
    return numbers
