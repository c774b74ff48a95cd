"""A running testbed's private folder. It holds credentials and agent state, which must stay out of the results."""

import os
import tempfile
from pathlib import Path

import tomli_w

from ...broker import Endpoint
from ...common.errors import InputError

MODULES = "modules"
"""The folder in it from which a worker imports the user's own rules."""

_PREFIX = "trustmesh-run-"


def make_scratch() -> Path:
    return Path(tempfile.mkdtemp(prefix=_PREFIX, dir=scratch_root()))


def announce(scratch: Path, operator: Endpoint, results: Path) -> None:
    """Let `trustmesh inject` find this testbed."""
    (scratch / "operator.toml").write_text(tomli_w.dumps({"broker": operator.model_dump(exclude_none=True)}), "utf-8")
    (scratch / "results").symlink_to(results.resolve())


def find_operator_config(results: Path | None) -> Path:
    """The operator's login for this user's running testbed, or for the one that writes to `results`."""
    links = [link for link in scratch_root().glob(f"{_PREFIX}*/results") if link.parent.stat().st_uid == os.getuid()]
    found = {link.resolve(): link for link in links if results is None or link.resolve() == results.resolve()}
    if not found:
        raise InputError(
            f"no testbed is running{f' into {results}' if results else ''}. "
            "Start one with `trustmesh run`, or give a deployment's operator.toml as --config."
        )
    if len(found) > 1:
        raise InputError(f"several testbeds are running. Choose one with --run: {', '.join(map(str, found))}.")
    return next(iter(found.values())).with_name("operator.toml")


def scratch_root() -> Path:
    """Memory where there is such a file system, because agents save their state in every round."""
    memory = Path("/dev/shm")
    return memory if os.access(memory, os.W_OK) else Path(tempfile.gettempdir())
