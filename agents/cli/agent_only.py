"""The `trustmesh` command of a robot that has the agent alone."""

import os
import sys

from ...common.errors import InputError
from ...common.interrupts import exiting_at_once
from ...common.version import VERSION
from .exits import exit_statuses

_WHAT_IS_HERE = (
    "This install has only `trustmesh agent`, `trustmesh install` and `trustmesh-ros`. "
    "For the other commands, install the whole product with `pip install .` in a clone."
)


@exit_statuses()
def main() -> None:
    with exiting_at_once():
        from pathlib import Path

        from .arguments import Parser

    parser = Parser(prog="trustmesh", description=_WHAT_IS_HERE)
    parser.add_argument("--version", action="version", version=f"trustmesh {VERSION}+agent")
    commands = parser.add_subparsers(required=True)
    summary = "Make a robot's folder a systemd service of this machine, and start it. Run it as root."
    install = commands.add_parser("install", help=summary, description=summary)
    install.add_argument("folder", nargs="?", default=".", help="From a deployment. Default: the current one.")
    summary = "Run one agent: in the field until it is stopped, in a testbed until the run is over."
    agent = commands.add_parser("agent", help=summary, description=summary)
    agent.add_argument(
        "--config",
        metavar="FILE",
        default="agent.toml",
        help="As `trustmesh deploy` wrote it. Its folder will do. Default: agent.toml.",
    )
    agent.add_argument(
        "--health-file",
        metavar="FILE",
        default=os.environ.get("TRUSTMESH_HEALTH_FILE"),
        help="Touch this file every second while connected. Default: TRUSTMESH_HEALTH_FILE.",
    )
    command = sys.argv[1] if sys.argv[1:] else "--help"
    if command not in commands.choices and not command.startswith("-"):
        raise InputError(f"there is no command {command!r} here. {_WHAT_IS_HERE}")
    options = parser.read([command, *sys.argv[2:]])

    with exiting_at_once():
        from ..service import serve_agent
        from .install import install_service
    if command == "install":
        print(install_service(Path(options.folder)))
    else:
        serve_agent(Path(options.config), Path(options.health_file) if options.health_file else None)
