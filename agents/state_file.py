"""An agent's state on disk. Trouble with the disk never stops a field agent, and never costs it the old file."""

import os
import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import BinaryIO

from ..common.errors import InputError
from ..common.files import write_atomically
from .protocol import Machine
from .protocol.saved_state import DamagedState

_PAGE_BYTES = 4096


class StateFile:
    """A robot can lose power, so a `field` agent waits for the disk. A testbed's agent is only ever killed."""

    def __init__(self, path: Path, *, field: bool) -> None:
        self._path = path
        self._field = field
        self._holds_damage = False
        self._has_folder = False
        self._page: BinaryIO | None = None
        self._size = 0

    def resume(self, new_machine: Callable[[], Machine]) -> Machine:
        """A machine with the saved state, if there is one. Another agent's is refused, and left as it is."""
        machine = new_machine()
        try:
            machine.restore(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except IsADirectoryError:
            raise InputError(f"{self._path}: state_file should name a file, not a folder.") from None
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None
        except (DamagedState, OSError) as error:
            if not self._field:
                raise InputError(
                    f"{self._path}: not an agent's state ({error}). Move it away to start afresh."
                ) from None
            machine, self._holds_damage = new_machine(), True
            try:
                fate = f"it is kept as {self._set_aside().name}"
            except OSError:
                fate = "it stays where it is"
            machine.notify(f"starting afresh, because {self._path} is damaged ({error}); {fate}")
        return machine

    def write(self, content: bytes) -> str | None:
        """Replace the file in one step. Returns what went wrong, if anything."""
        if self._page and len(content) <= _PAGE_BYTES:
            return self._overwrite(self._page, content)
        try:
            if not self._has_folder:
                self._path.parent.mkdir(parents=True, exist_ok=True)
            if self._holds_damage and self._path.exists():
                self._set_aside()
            write_atomically(self._path, content, durable=self._field)
        except OSError as error:
            self._has_folder = False
            if not self._field:
                raise
            return f"{error.strerror} ({self._path})"
        self._has_folder, self._holds_damage, self._size = True, False, len(content)
        self.close()
        if not self._field and sys.platform == "linux" and len(content) <= _PAGE_BYTES:
            self._page = self._path.open("r+b", buffering=0)
        return None

    def close(self) -> None:
        if self._page:
            self._page.close()
        self._page = None

    def _overwrite(self, file: BinaryIO, content: bytes) -> None:
        """A kill cannot tear a write within one page, and that costs a fraction of making a new file."""
        os.pwrite(file.fileno(), content.ljust(self._size), 0)
        if len(content) < self._size:
            file.truncate(len(content))
        self._size = len(content)

    def _set_aside(self) -> Path:
        places = (self._path.with_name(f"{self._path.name}.damaged-{number}") for number in count(1))
        place = self._path.rename(next(place for place in places if not place.exists()))
        self._holds_damage = False
        return place
