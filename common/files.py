"""Reading text the way people save it, and writing it so that a crash leaves the old or the new."""

import codecs
import os
import re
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


def file_in(path: Path, usual_name: str) -> Path:
    """Let a folder stand for the file that it usually holds."""
    return path / usual_name if path.is_dir() else path


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = b"" if (too_large := os.fstat(file.fileno()).st_size > limit) else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from error
    if too_large or len(raw) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // 2**20} MB.")
    return raw


def decode(raw: bytes, source: Path) -> str:
    """UTF-8, UTF-16 or UTF-32 as text with plain line ends. A legacy code page must be declared, in XML."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and (declared := _XML_ENCODING.match(raw)):
        encoding = declared[1].decode()
    if encoding is None:
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(0), "utf-8")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}, line {line}: byte 0x{raw[error.start]:02x} is not {encoding.upper()}. Save the file as UTF-8."
        ) from error
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit), path)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_SETTINGS_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from error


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
