import gc
import os

import pytest
from hypothesis import settings

# The tests start hundreds of commands. Each would otherwise compile the source anew, and start a thread for each core.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

pytest_plugins = ["support.shortcuts", "trustmesh.agents.testing"]


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Nearly all that imports create is there to stay, so the garbage collector would search it in vain."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
