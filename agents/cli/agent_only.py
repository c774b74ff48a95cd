"""The `trustmesh` command of a robot that has the agent alone."""

import sys

from ...common.errors import InputError
from ...common.interrupts import exiting_at_once
from .exits import exit_statuses


@exit_statuses()
def main() -> None:
    with exiting_at_once():
        from pathlib import Path

        from .parsers import WHAT_IS_HERE, agent_only_parsers

    parser, commands = agent_only_parsers()
    command = sys.argv[1] if sys.argv[1:] else "--help"
    if command not in commands and not command.startswith("-"):
        raise InputError(f"there is no command {command!r} here. {WHAT_IS_HERE}")
    options = parser.read([command, *sys.argv[2:]])

    with exiting_at_once():
        from ..service import serve_agent
        from .install import install_service
    if command == "install":
        print(install_service(Path(options.folder)))
    else:
        serve_agent(Path(options.config), Path(options.health_file) if options.health_file else None)
