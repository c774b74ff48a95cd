"""trustmesh works as users install it: outside the checkout, and with no Mosquitto."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest

from support import ROOT, read_summary, settings
from support.live import SMALL

FOLDERS = ("agents", "broker", "common", "consensus", "orchestrator")


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def repository(tmp_path):
    """The working tree as a git repository of its own."""
    copy = tmp_path / "repository"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    for command in (["init"], ["add", "."], ["-c", "user.name=Test", "-c", "user.email=a@b.invalid", "commit", "-m."]):
        call("git", *command, cwd=copy)
    return copy


def run_installed(requirement, folder):
    """A new environment, which borrows only its dependencies from this one."""
    venv.create(environment := folder / "environment")
    python = environment / "bin/python"
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", requirement)
    [site] = environment.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    origin = call(python, "-c", "import trustmesh.agents as it; print(it.__file__)", cwd=folder).stdout
    assert origin.startswith(str(site))
    command = [environment / "bin/trustmesh", "run", "hardened", "--check", "--out", "out", *settings(SMALL)]
    done = call(*command, cwd=folder, env=os.environ | {"TRUSTMESH_MOSQUITTO": "not-installed"})
    assert "on the embedded broker" in done.stderr
    assert read_summary(folder / "out")["verdict"] == "agreed"


def test_from_a_wheel_that_holds_every_source_file(repository, tmp_path):
    sources = {path.relative_to(repository) for folder in FOLDERS for path in (repository / folder).rglob("*.*")}
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, repository)
    [wheel] = tmp_path.glob("*.whl")
    assert {f"trustmesh/{source}" for source in sources} <= set(zipfile.ZipFile(wheel).namelist())
    run_installed(wheel, tmp_path)


def test_from_a_git_url(repository, tmp_path):
    run_installed(f"git+{repository.as_uri()}", tmp_path)
