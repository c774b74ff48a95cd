"""How a command ends without a traceback."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ...common.errors import InputError, without_logins
from ...common.interrupts import ending_quietly


@contextmanager
def exit_statuses() -> Iterator[None]:
    """The systemd units rely on status 2 for what no restart can mend."""
    with ending_quietly():
        try:
            yield
        except (InputError, OSError) as error:
            print(f"error: {without_logins(str(error))}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
