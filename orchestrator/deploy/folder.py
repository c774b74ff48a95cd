"""A deployment on disk. Its manifest lists what was written, so that an overwrite removes that and nothing else."""

import os
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Annotated, Literal

import tomli_w
from pydantic import AfterValidator

from ...common.errors import InputError
from ...common.files import read_toml, try_lock, write_atomically
from ...common.validation import validate
from ...consensus.settings import Settings
from .contents import Deployment

MANIFEST = "deployment.toml"
JOURNAL = "unfinished-change.json"
"""Left by a `trustmesh fleet` command that was interrupted."""
LOCAL_STATE = "local-state"
"""Of the robots that `fleet up` runs. In their own folders, its trial readings would travel to the real robots."""


def _stays_inside(path: str) -> str:
    if Path(path).anchor or ".." in Path(path).parts or not Path(path).parts:
        raise ValueError("it should be a path inside the deployment")
    return path


InnerPath = Annotated[str, AfterValidator(_stays_inside)]


class Manifest(Settings):
    format_version: Literal[1] = 1
    files: list[InnerPath]
    folders: dict[str, InnerPath]
    """By service."""

    def encode(self) -> bytes:
        return tomli_w.dumps(self.model_dump()).encode()


def read_manifest(folder: Path) -> Manifest:
    return validate(Manifest, read_toml(folder / MANIFEST), folder / MANIFEST)


def write_deployment(deployment: Deployment, folder: Path) -> None:
    """Fill an empty folder, or replace the deployment that it holds. Only its owner can read the result."""
    if (folder / MANIFEST).exists():
        with sole_local_run(folder):
            _remove_deployment(folder)
    elif any(folder.iterdir()):
        raise InputError(f"{folder} is neither empty nor a deployment, so it is left alone. Choose another --out.")
    manifest = Manifest(files=list(deployment.files), folders={part.service: part.folder for part in deployment.parts})
    folder.chmod(0o700)
    # The manifest goes first, so that even an interrupted deployment can be overwritten.
    for name, content in {MANIFEST: manifest.encode(), **deployment.files}.items():
        write_private(folder, name, content)


@contextmanager
def sole_local_run(folder: Path) -> Iterator[None]:
    """Held by `fleet up` for as long as it runs. Raises an `InputError` if one does."""
    if sys.platform == "win32":
        yield
        return
    (folder / LOCAL_STATE).mkdir(mode=0o700, exist_ok=True)
    lock = os.open(folder / LOCAL_STATE, os.O_RDONLY)
    try:
        if not try_lock(lock):
            raise InputError(f"the fleet in {folder} is running under `trustmesh fleet up`. Stop that first.")
        yield
    finally:
        os.close(lock)


def write_private(folder: Path, name: str, content: bytes, *, durable: bool = False) -> None:
    """In one step, since a running broker may read it. Whoever could read the old file, or owns its folder, can."""
    for parent in reversed(PurePosixPath(name).parents):
        (folder / parent).mkdir(mode=0o700, exist_ok=True)
    file, draft = folder / name, folder / f"{name}.new"
    draft.touch(mode=0o600)
    model = (file if file.exists() else file.parent).stat()
    if stat.S_ISREG(model.st_mode):
        draft.chmod(stat.S_IMODE(model.st_mode) | stat.S_IWUSR)
    if os.name == "posix":
        with suppress(PermissionError):
            os.chown(draft, model.st_uid, model.st_gid)
    write_atomically(file, content, durable=durable)


def remove_file(folder: Path, name: str) -> None:
    """With the folders that this leaves empty."""
    for leftover in (name, f"{name}.new"):
        (folder / leftover).unlink(missing_ok=True)
    for parent in PurePosixPath(name).parents[:-1]:
        with suppress(OSError):  # It still holds something.
            (folder / parent).rmdir()


def _remove_deployment(folder: Path) -> None:
    shutil.rmtree(folder / LOCAL_STATE, ignore_errors=True)
    for name in [JOURNAL, *read_manifest(folder).files]:
        remove_file(folder, name)
