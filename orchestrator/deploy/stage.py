"""The name under which compose files of early 0.1.0 start `compose_setup`."""

import sys

from .compose_setup import main

if __name__ == "__main__":
    main(*sys.argv[1:])
