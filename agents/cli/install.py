"""`trustmesh install`: makes a part's folder a systemd service of this machine."""

import os
import re
import shlex
import subprocess
import sysconfig
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...common.errors import InputError
from ...common.files import write_atomically
from ..config import AgentConfig, load_config

_USER = "trustmesh"
_HOMES, _UNITS, _SYSTEMD = Path("/var/lib/trustmesh"), Path("/etc/systemd/system"), Path("/run/systemd/system")
_UNIT_NAME = re.compile(r"trustmesh-([A-Za-z0-9][A-Za-z0-9_.-]*)\.service")
_WATCH_SECONDS = 5


def install_service(folder: Path) -> str:
    """Returns what to tell the user. Done again, it replaces the configs and keeps the service's state."""
    unit, service = _unit_in(folder)
    home, state, remarks = _HOMES / service, None, []
    if service.startswith("agent-"):
        config = load_config(AgentConfig, folder / "agent.toml")
        state = config.state_file and Path(os.path.relpath(config.state_file, folder))
        if config.broker.host in ("127.0.0.1", "::1", "localhost"):
            remarks.append("It looks for its broker on this very machine. For another, make the fleet with --host.")
    if not service.startswith("agent-") and not find_spec("trustmesh.orchestrator"):
        raise InputError(f"{service} needs the whole product. Give its install.sh a clone of trustmesh.")
    if not _SYSTEMD.is_dir():
        raise InputError("systemd does not run on this machine. Have its own service manager start trustmesh.")
    if os.geteuid():
        raise InputError("installing a service needs root. Put sudo before the command.")
    owner, programs = _service_user(), Path(sysconfig.get_path("scripts"))
    _check_can_run(programs / "trustmesh", owner)

    files = {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    with _umask(0o022):
        _HOMES.mkdir(parents=True, exist_ok=True)
        (extras := _UNITS / f"{unit}.d").mkdir(exist_ok=True)
        write_atomically(_UNITS / unit, files[Path(unit)])
        write_atomically(extras / "program.conf", _path_setting(programs).encode())
    # A state in the folder is mostly that of a trial, whose made-up readings and exclusions would count for good.
    if state and files.pop(state, None) and not (home / state).exists():
        remarks.append(
            f"It starts afresh, without the {state} that was in the folder. To go on from that, stop the service, "
            f"copy it to {home / state}, and install again."
        )
    _fill(home, files, owner)
    for action in (["daemon-reload"], ["enable", unit], ["restart", unit]):
        _run("systemctl", *action)
    _check_stays_up(unit)
    return (
        f"{unit} is running from {home}, and starts at every boot.\n"
        f"Watch it with `journalctl --follow --unit {unit.removesuffix('.service')}`."
        + "".join(f"\n{remark}" for remark in remarks)
    )


def _unit_in(folder: Path) -> tuple[str, str]:
    """Its file's name, and that of the service."""
    units = [found for path in folder.glob("*.service") if (found := _UNIT_NAME.fullmatch(path.name))]
    if len(units) != 1:
        raise InputError(
            f"{folder} should hold one file named trustmesh-*.service, and has {len(units)}. Give one part's folder "
            "from a deployment, such as agents/NAME or broker."
        )
    return units[0][0], units[0][1]


def _service_user() -> tuple[int, int]:
    import pwd

    if subprocess.run(["id", _USER], capture_output=True).returncode:
        _run("useradd", "--system", "--user-group", "--home-dir", str(_HOMES), "--shell", "/usr/sbin/nologin", _USER)
    entry = pwd.getpwnam(_USER)
    return entry.pw_uid, entry.pw_gid


def _check_can_run(program: Path, owner: tuple[int, int]) -> None:
    try:
        _run(str(program), "--version", user=owner[0], group=owner[1], extra_groups=[], cwd="/")
    except OSError:
        raise InputError(
            f"the service's user {_USER} cannot run {program}, as happens in a private home folder. Give the "
            "folder's install.sh a clone of trustmesh, and it installs that in /opt/trustmesh."
        ) from None


def _path_setting(programs: Path) -> str:
    path = re.sub(r'["\\]', r"\\\g<0>", f"{programs}:/usr/local/bin:/usr/bin").replace("%", "%%")
    return f'# The service runs the trustmesh that installed it.\n[Service]\nEnvironment="PATH={path}"\n'


def _fill(home: Path, files: dict[Path, bytes], owner: tuple[int, int]) -> None:
    """It writes as the service's user, so that a link which that user has left there leads nowhere new."""
    home.mkdir(mode=0o700, exist_ok=True)
    _run("chown", "-hR", "{}:{}".format(*owner), str(home))
    os.setegid(owner[1])
    os.seteuid(owner[0])
    try:
        with _umask(0o077):
            home.chmod(0o700)
            for name, content in files.items():
                (home / name).parent.mkdir(parents=True, exist_ok=True)
                write_atomically(home / name, content, durable=True)
    finally:
        os.seteuid(0)
        os.setegid(os.getgid())


def _check_stays_up(unit: str) -> None:
    give_up = time.monotonic() + _WATCH_SECONDS
    while time.monotonic() < give_up:
        if _run("systemctl", "show", "--value", "--property=SubState", unit).strip() != "running":
            said = ""
            with suppress(OSError):
                said = _run("journalctl", "--unit", unit, "--lines=8", "--output=cat")
            raise OSError(f"{unit} is installed, but does not keep running.\n{said}".strip())
        time.sleep(0.2)


def _run(*command: str, **options: Any) -> str:
    path = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path}, **options)
    if done.returncode:
        raise OSError(f"`{shlex.join(command)}` failed: {done.stderr.strip()}")
    return done.stdout


@contextmanager
def _umask(mask: int) -> Iterator[None]:
    before = os.umask(mask)
    try:
        yield
    finally:
        os.umask(before)
