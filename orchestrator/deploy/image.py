"""The one image that every container runs, as the Dockerfile makes it."""

from pathlib import Path

IMAGE = "trustmesh:local"
BASE_IMAGE = "python:3.12-slim"
USER_ID = 10001
CONFIG_FOLDER = "/config"
TESTBED_STATE_FILE = "/tmp/state.json"
"""It outlives a restart of the container, but not the run."""


def source_tree() -> Path | None:
    """The clone that this code runs from, if it does, and from which the image can be built."""
    root = Path(__file__).resolve().parents[2]
    return root if (root / "Dockerfile").is_file() else None
