"""The project's image on a machine that can pull none: its base is made with debootstrap, and carries the wheels."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from support import ROOT, require

_PACKAGES = "python3,python3-pip,python3-venv,mosquitto,systemd"


def shell(*command, status=0, timeout=1500, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == status, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def succeeds(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


def base_image():
    require(succeeds("docker", "info"), "a Docker engine")
    return os.environ.get("TRUSTMESH_BASE_IMAGE") or stand_in()


def stand_in():
    """A small Debian that can also boot, as a robot. It is kept until the dependencies change."""
    require(succeeds("docker", "info"), "a Docker engine")
    whole, agent = (tomllib.loads((at / "pyproject.toml").read_text("utf-8")) for at in (ROOT, ROOT / "agent-only"))
    builders = [*whole["build-system"]["requires"], *agent["build-system"]["requires"]]
    requirements = [*builders, *whole["project"]["dependencies"]]
    tag = f"trustmesh-stand-in:{hashlib.sha256(repr([_PACKAGES, requirements]).encode()).hexdigest()[:12]}"
    if not succeeds("docker", "image", "inspect", tag):
        require(shutil.which("debootstrap") and os.geteuid() == 0, "debootstrap and root, or TRUSTMESH_BASE_IMAGE")
        with tempfile.TemporaryDirectory() as scratch:
            _bootstrap(root := Path(scratch, "root"))
            _import(root, requirements, tag)
    return tag


def _bootstrap(root):
    release = platform.freedesktop_os_release().get("VERSION_CODENAME")
    mirrors = shell("apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", f"Codename: {release}")
    require(mirrors, "a Debian mirror, after `apt-get update`")
    shell("debootstrap", "--variant=minbase", f"--include={_PACKAGES}", release, root, mirrors.split()[0])


def _import(root, requirements, tag):
    """Without sources for apt or an index for pip, the Dockerfile's own lines work offline."""
    (root / "etc/apt/sources.list").write_text("")
    shutil.rmtree(root / "var/cache/apt/archives")
    python = (root / "usr/bin/python3").readlink().name.removeprefix("python")
    download = ["download", "--only-binary=:all:", f"--python-version={python}", f"--dest={root / 'wheels'}"]
    shell(sys.executable, "-m", "pip", *download, *requirements)
    shell("tar", "--create", "--file", archive := root.with_suffix(".tar"), "--directory", root, ".")
    settings = "ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
    shell("docker", "import", "--change", settings, archive, tag)
