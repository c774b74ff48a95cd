"""The systemd unit that keeps one part running on its machine, and the script that installs it there."""

from pathlib import PurePosixPath

from .parts import Part

INSTALL_SCRIPT = "install.sh"


def service_files(part: Part) -> dict[str, bytes]:
    return {f"trustmesh-{part.service}.service": _unit(part).encode(), INSTALL_SCRIPT: _script(part).encode()}


def install_command(part: Part) -> str:
    """What to run on its machine, beside a copy of its folder and a clone of trustmesh."""
    return f"sudo sh {PurePosixPath(part.folder).name}/{INSTALL_SCRIPT} ./trustmesh"


def _script(part: Part) -> str:
    """It only gets trustmesh onto the machine. `trustmesh install` does the rest."""
    lighter = """\
    # The agent alone, unless that would replace the whole product under a broker on this machine.
    [ -d $home/lib/python*/site-packages/trustmesh/orchestrator ] || project=$source/agent-only
""" * (part.command == "agent")
    return f"""\
#!/bin/sh
# Makes this folder a service of this machine: sudo sh {INSTALL_SCRIPT} [SOURCE]
# SOURCE is a clone of trustmesh or a folder of wheels, to install it from. Leave it out if trustmesh is here.
set -eu
home=/opt/trustmesh
fail() {{ echo "error: $1" >&2; exit 2; }}

[ "$(id -u)" = 0 ] || fail "this needs root. Put sudo before it."
if [ $# -gt 0 ]; then
    [ -d "$1" ] || fail "$1 is not a folder. Give a clone of trustmesh, or a folder of wheels."
    source=$(CDPATH= cd -- "$1" && pwd)
    project=$source
{lighter}\
    if [ -d "$source/agent-only" ]; then set -- "$project"; else set -- --no-index --find-links "$source" trustmesh; fi
    umask 022
    [ -x $home/bin/python ] || python3 -m venv --without-pip $home
    python3 -m pip --python $home install --quiet --upgrade "$@" ||
        fail "could not install trustmesh. It needs Python 3.11 and pip 22.3, or later ones."
fi
PATH=$home/bin:$PATH
command -v trustmesh >/dev/null || fail "trustmesh is not installed. Give a clone of it, as in: sh $0 ./trustmesh"
exec trustmesh install "$(dirname -- "$0")"
"""


def _unit(part: Part) -> str:
    home = f"/var/lib/trustmesh/{part.service}"
    return f"""\
# `trustmesh install` copies this folder to {home}, and gives it to the user trustmesh.
[Unit]
Description=trustmesh {part.service}
After=network.target
StartLimitIntervalSec=0

[Service]
User=trustmesh
WorkingDirectory={home}
Environment=PATH=/opt/trustmesh/bin:/usr/local/bin:/usr/bin OPENBLAS_NUM_THREADS=1
EnvironmentFile=-{home}/environment
ExecStart=/usr/bin/env trustmesh {part.command}
Restart=on-failure
RestartSec=2
# Status 2 is a bad config, which no restart mends.
RestartPreventExitStatus=2
LimitNOFILE=65536
UMask=0077
NoNewPrivileges=yes
PrivateTmp=yes
ProtectSystem=strict
ReadWritePaths={home}

[Install]
WantedBy=multi-user.target
"""
