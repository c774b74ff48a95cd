"""A fleet in `FOLDER/fleet` that `trustmesh fleet up` runs."""

import json
import re
import urllib.request
from contextlib import contextmanager

import pytest

from support import trustmesh, wait_until
from support.deployed import started


def command(folder, *words, status=0):
    done = trustmesh("fleet", words[0], "--wait=60", *words[1:], cwd=folder, status=status)
    return done.stdout + done.stderr


@contextmanager
def up(folder, *options):
    """The process, and a function that gives its dashboard's metrics, or those at another url."""
    log = folder / "up.log"
    arguments = "fleet", "up", "--dashboard-port=0", *options
    with log.open("w") as file, started(*arguments, cwd=folder, stdout=file, stderr=file) as process:
        url = wait_until(lambda: re.search(r"http://\S+/metrics", log.read_text()))[0]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        yield process, lambda url=url: direct.open(url).read().decode()
    assert "Traceback" not in log.read_text()


def settles_on(folder, target, robots):
    def is_there():
        survey = json.loads(trustmesh("status", "--json", cwd=folder).stdout)
        values = [robot["value"] for robot in survey["robots"] if robot["state"] == "running"]
        return values == [pytest.approx(target, abs=1e-6)] * robots and survey["verdict"] == "agreed"

    wait_until(is_there, 90)
