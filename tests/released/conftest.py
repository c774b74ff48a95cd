import shutil
import subprocess

import pytest

from support import ROOT, require

COMMITS = {"early-0.1.0": "85202cb", "late-0.1.0": "1242798"}


@pytest.fixture
def release(request, tmp_path):
    """A folder whose `trustmesh/` holds the source of the release that the parameter names."""
    require((ROOT / ".git").exists() and shutil.which("git"), "git and the repository's history")
    command = ["git", "archive", "--prefix=trustmesh/", COMMITS[request.param], ":!docs", ":!tests"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    require(archive.returncode == 0, "the repository's history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)
    (tmp_path / "trustmesh/__init__.py").touch()
    return tmp_path
