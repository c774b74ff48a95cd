"""Reading text the way people save it, and writing it so that a crash leaves the old or the new."""

import codecs
import os
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError

MAX_SETTINGS_BYTES = 32 * 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(rb"""<\?xml[^>]* encoding=["'](iso-8859-(?:[1-9]|15)|windows-125[0-8])["']""", re.IGNORECASE)
_ESCAPES = {"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"}
_BACKSLASHES = (
    "It looks like a Windows path, whose backslashes TOML reads as escapes in double quotes. "
    "Write / in their place, or on Windows use single quotes."
)


def file_in(path: Path, usual_name: str) -> Path:
    """Let a folder stand for the file that it usually holds."""
    return path / usual_name if path.is_dir() else path


def at_home(path: str | Path) -> Path:
    """With `~` spelled out. `Path.expanduser` would fail on a name such as `~old.csv`."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def unreadable(path: Path, error: OSError) -> InputError:
    # In double quotes, TOML turns the \n of a path such as "data\net.csv" into a line end.
    shown = re.sub(r"[\0-\x1f]", lambda control: _ESCAPES.get(control[0], "?"), str(path))
    advice = _BACKSLASHES if shown != str(path) or (os.sep == "/" and "\\" in shown) else "Check the path."
    return InputError(f"{shown}: cannot read it ({error.strerror}). {advice}")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with at_home(path).open("rb") as file:
            raw = b"" if (too_large := os.fstat(file.fileno()).st_size > limit) else file.read(limit + 1)
    except OSError as error:
        raise unreadable(path, error) from error
    if too_large or len(raw) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // 2**20} MB.")
    return raw


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32 by their first bytes, or a code page that XML declares."""
    if declared := _XML_ENCODING.match(start):
        return declared[1].decode()
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(start[:2].find(0))
    return next((name for mark, name in _MARKS if start.startswith(mark)), unmarked)


def read_text(path: Path, limit: int) -> str:
    """UTF-8, UTF-16 or UTF-32 as text with plain line ends."""
    raw = read_bytes(path, limit)
    encoding = marked_encoding(raw) or "utf-8"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not {encoding.upper()}. Save the file as UTF-8."
        ) from error
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_SETTINGS_BYTES)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        raise InputError(f"{path}: not valid TOML: {error}." + f" {_BACKSLASHES}" * ("\\" in line)) from error


def write_atomically(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Replace `path` in one step. `durable` also survives a power cut, at the price of waiting for the disk."""
    draft = f"{path}.new"
    # Agents do this in every round, where a buffered file and pathlib would triple the cost.
    file = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0), 0o666)
    try:
        while content:
            content = content[os.write(file, content) :]
        if durable:
            os.fsync(file)
    finally:
        os.close(file)
    os.replace(draft, path)  # noqa: PTH105
    if durable and os.name == "posix":  # The new name is part of the folder, and is lost unless that is synced too.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def try_lock(descriptor: int) -> bool:
    """False if another holds it. It lasts until the file is closed, and Windows has no such locks."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True
