"""Why Mosquitto would not start, found out while there is still someone to say it."""

import errno
import re
import shlex
import socket
import subprocess
from pathlib import Path

from .errors import BrokerError
from .mosquitto import read_listeners

_TIME_STAMP = re.compile(r"^[\dT:-]+: ")


def check_can_start(program: Path, config: Path) -> None:
    for port, address in read_listeners(config):
        if problem := why_cannot_listen(port, address):
            raise BrokerError(problem)
    if problem := why_config_is_refused(program, config):
        raise BrokerError(f"Mosquitto does not start: {problem}")


def why_config_is_refused(program: Path, config: Path) -> str | None:
    # It reads its options in order, so this loads the config, prints the usage and opens no port.
    trial = subprocess.run([program, "-c", config.name, "-h"], cwd=config.parent, capture_output=True, timeout=60)
    said = (trial.stdout + trial.stderr).decode(errors="replace")
    if "Error" in said or (trial.returncode and "usage" not in said.lower()):
        return explain_failure(said, config.parent.resolve())
    return None


def why_cannot_listen(port: int, address: str) -> str | None:
    try:
        socket.create_server((address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET).close()
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            stop = "`sudo systemctl disable --now mosquitto`"
            package = f"A Mosquitto package starts an open broker on 1883: stop it with {stop}. "
            return (
                f"port {port} of {address} is taken, so the agents would reach whatever listens there. "
                f"{package * (port == 1883)}If this fleet is not running already, deploy with another --port."
            )
        if error.errno == errno.EADDRNOTAVAIL:
            return f"this machine has no address {address} to listen on. Deploy with another --bind."
    return None


def explain_failure(output: str, folder: Path | None = None) -> str:
    """From what the broker printed about files that we can read ourselves. With their `folder`, it has the remedy."""
    lines = [_TIME_STAMP.sub("", line).strip() for line in output.splitlines() if line.strip()]
    words = next((line for line in lines if "error" in line.lower()), lines[-1] if lines else None)
    if not words:
        return "it printed nothing."
    if dropped := re.search(r'Unknown configuration variable "?((password|acl)_file)', words):
        return (
            f"it says {words!r}. In its config, replace that line with `global_plugin /PATH/mosquitto_{dropped[1]}.so` "
            f"and `plugin_opt_{dropped[1]} FILE`."
        )
    if "unable to open" not in words.lower():
        return f"it says {words!r}."
    cause = f"it says {words!r}. The likely cause is AppArmor, which on recent Ubuntu confines it to /etc/mosquitto."
    if folder is None:
        return cause
    rule = shlex.quote(f'"{_as_pattern(folder)}/**" rw,')
    return (
        f"{cause} Let it use this folder:\n"
        f"  echo {rule} | sudo tee -a /etc/apparmor.d/local/mosquitto\n"
        "  sudo apparmor_parser -r /etc/apparmor.d/mosquitto\n"
        "Or name a Mosquitto that is not confined, in TRUSTMESH_MOSQUITTO. A snap is confined too."
    )


def _as_pattern(folder: Path) -> str:
    return re.sub(r'[][*?{}^"\\]', r"\\\g<0>", str(folder))
