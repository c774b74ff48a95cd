"""Changes to a deployment's files that happen one at a time, and wholly even if the command is killed.

A change is first written down in one file, and then carried out. Whoever comes next finishes what it finds there.
"""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from ...common.errors import InputError
from ...common.files import try_lock
from ..deploy.folder import JOURNAL, InnerPath, remove_file, write_private


class _Journal(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    format_version: Literal[1] = 1
    files: dict[InnerPath, bytes | None]


@contextmanager
def exclusive(folder: Path, say: Callable[[str], None]) -> Iterator[None]:
    if sys.platform == "win32":
        raise InputError("`trustmesh fleet` needs Linux, macOS or WSL.")
    import fcntl

    lock = os.open(folder, os.O_RDONLY)
    try:
        if not try_lock(lock):
            say("Waiting for another `trustmesh fleet` command to end.")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if (folder / JOURNAL).exists():
            _carry_out(folder)
            say("Finished the change of an interrupted command.")
        yield
    finally:
        os.close(lock)


def commit(folder: Path, files: Mapping[str, bytes | None]) -> None:
    """Write these files in their order. None removes one."""
    write_private(folder, JOURNAL, _Journal(files=dict(files)).model_dump_json().encode(), durable=True)
    _carry_out(folder)


def _carry_out(folder: Path) -> None:
    try:
        journal = _Journal.model_validate_json((folder / JOURNAL).read_bytes())
    except ValidationError:
        raise InputError(f"{folder / JOURNAL}: this unfinished change is damaged, or from a later release.") from None
    for name, content in journal.files.items():
        if content is None:
            remove_file(folder, name)
        else:
            write_private(folder, name, content, durable=True)
    (folder / JOURNAL).unlink()
