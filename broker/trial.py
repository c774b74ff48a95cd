"""Whether Mosquitto would take a folder's files, as found out by a second one that serves nobody."""

import re
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from ..common.errors import InputError
from ..common.files import MAX_SETTINGS_BYTES, read_text
from .local import free_port
from .startup import explain_failure, why_config_is_refused

# Only these are copied. Any other option could disturb the real broker, as a pid file, a bridge or a database would.
_SECURITY = re.compile(
    r"(?m)^[ \t]*(?:listener|per_listener_settings|user|password_file|acl_file|certfile|keyfile|cafile|crlfile"
    r"|plugin_opt_(?:password|acl)_file|(?:global_)?plugin(?=.*mosquitto_(?:password|acl)_file))[ \t].*"
)
_NOT_THE_FILES = ("open config file", "Address already in use")
_RUNNING = " running\n"
_LOAD_SECONDS = 60


def why_cannot_load(program: Path, config: Path) -> str | None:
    """None also if there is no way to try, since a removed robot must still be cut off."""
    with suppress(OSError, InputError, subprocess.TimeoutExpired):
        if problem := why_config_is_refused(program, config):
            return problem
        options = _SECURITY.findall(read_text(config, MAX_SETTINGS_BYTES))
        for parent in (None, config.parent):  # AppArmor may allow it only the second, and a container only the first.
            with suppress(OSError):
                said = _start_and_stop(program, config.parent, options, parent)
                if not any(words in said for words in _NOT_THE_FILES):
                    return explain_failure(said) if "Error" in said and _RUNNING not in said else None
    return None


def _start_and_stop(program: Path, folder: Path, options: list[str], parent: Path | None) -> str:
    """What it prints. That it listens would not show success, since it reads its certificate after that."""
    with tempfile.TemporaryDirectory(prefix=".trustmesh-trial-", dir=parent) as scratch:
        config, log = Path(scratch, "trial.conf").absolute(), Path(scratch, "log")
        # The first listener is for options that come before any, which would otherwise open port 1883.
        lines = [
            f"listener {free_port()} 127.0.0.1" if line.split()[0] == "listener" else line
            for line in ("log_dest stderr", "listener", *options)
        ]
        config.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        with log.open("wb") as output:
            trial = subprocess.Popen([program, "-c", config], cwd=folder, stdout=output, stderr=output)
        try:
            give_up = time.monotonic() + _LOAD_SECONDS
            while (
                trial.poll() is None and _RUNNING not in log.read_text(errors="replace") and time.monotonic() < give_up
            ):
                time.sleep(0.01)
        finally:
            trial.kill()
            trial.wait()
        return log.read_text(errors="replace")
