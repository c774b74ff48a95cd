"""The command lines of the agent-only install. The manual's command reference is generated from them too."""

import os

from ...common.version import VERSION
from .arguments import Parser

WHAT_IS_HERE = (
    "This install has only `trustmesh agent`, `trustmesh install` and `trustmesh-ros`. "
    "For the other commands, install the whole product with `pip install .` in a clone."
)


def agent_only_parsers() -> tuple[Parser, dict[str, Parser]]:
    """The parser of `trustmesh`, and that of each of its commands."""
    parser = Parser(prog="trustmesh", description=WHAT_IS_HERE)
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
    return parser, dict(commands.choices)


def ros_parser() -> Parser:
    return Parser(
        usage="trustmesh-ros [--ros-args -p config:=agent.toml ...]",
        description="Run one agent as a ROS 2 node. It takes ~/input and ~/scores, gives ~/value, "
        "all as std_msgs/Float64MultiArray, and reports trouble on /diagnostics.",
    )
