"""All commands under one name, and the exit status of their errors."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ...common.errors import InputError, without_logins
from ...common.version import VERSION
from .bounds import bounds
from .broker import broker
from .calibrate import calibrate
from .compare import compare
from .console import complain
from .deploy import deploy
from .fleet import fleet
from .init import init
from .inject import inject
from .plan import plan
from .report import report
from .reproduce import reproduce
from .run import run
from .services import agent, install, orchestrate, trust_service
from .simulate import simulate
from .status import status
from .stress import stress
from .sweep import sweep


@contextmanager
def _hiding_logins() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Usage errors are Click's in some releases of Typer, and private in others.
        if hasattr(error, "format_message"):
            vars(error)["message"] = without_logins(vars(error)["message"])
        raise


class _Commands(TyperGroup):
    """A usage error quotes what was typed, which may be a URL with a password."""

    def make_context(self, *arguments: Any, **options: Any) -> Any:
        with _hiding_logins():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: Any) -> Any:
        with _hiding_logins():
            return super().invoke(ctx)


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)

_PANELS = {
    "Run an experiment": [init, run, inject, simulate, report],
    "Research": [reproduce, compare, sweep, bounds, plan],
    "Deploy": [calibrate, stress, deploy, install, status, broker, agent, trust_service, orchestrate],
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
app.add_typer(fleet, name="fleet", rich_help_panel="Deploy")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"trustmesh {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Consensus over MQTT that holds when most of the team is malicious.

    Exit status: 0 done; 1 the run or a stress history failed, or --check and the verdict is not agreed; 2 bad input.
    """


def dispatch() -> None:
    try:
        app(prog_name="trustmesh")
    except InputError as error:
        complain(str(error))
        sys.exit(2)
    except OSError as error:
        complain(without_logins(str(error)))
        sys.exit(1)
