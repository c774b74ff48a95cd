import os

from hypothesis import settings

# The tests start hundreds of commands. Each would otherwise compile the source anew, and start a thread for each core.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

pytest_plugins = ["support.shortcuts", "trustmesh.agents.testing"]
