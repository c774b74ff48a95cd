"""What a newcomer does beside `trustmesh fleet up`, against real Mosquitto."""

import re
import shutil
import signal
from contextlib import ExitStack

import pytest

from support import ROOT, long, trustmesh, wait_until
from support.brokers import own_mosquitto
from support.deployed import started
from support.live import mosquitto
from support.local_fleet import command, settles_on, up
from trustmesh.broker.local import free_port
from trustmesh.broker.mosquitto import amend_passwords

ALARMS = "refused|was removed|does not run|no member has signed|already connected"


@pytest.fixture
def folder(request, tmp_path):
    """It holds a fleet of the kind that the parameter names."""
    mosquitto()
    new, port = ("fleet", "new", "a", "b", "--low=0", "--high=60", "--set=period=0.05"), free_port()
    with ExitStack() as stack:
        if request.param == "late-0.1.0":
            shutil.copytree(ROOT / "tests/released/files/late-0.1.0/field", tmp_path / "fleet")
            for file in tmp_path.rglob("*"):
                if file.suffix in (".toml", ".conf"):
                    file.write_text(re.sub(r"\b1883\b", str(port), file.read_text()))
            passwords = tmp_path / "fleet/broker/passwords"  # Each stored one is this word, in place of a hash too.
            users = re.findall(r"(?m)^[^:]+", passwords.read_text().strip())
            passwords.write_text(amend_passwords("", dict.fromkeys(users, "removed"), bool))
        elif request.param == "signed on the user's broker":
            url = stack.enter_context(own_mosquitto(tmp_path))
            trustmesh(*new, "--signed", f"--set=broker.url={url}", cwd=tmp_path)
        else:
            options = ["--signed", "--client-certs", f"--broker=127.0.0.1:{free_port()}"] * (request.param != "plain")
            trustmesh(*new, f"--port={port}", *options, cwd=tmp_path)
        yield tmp_path


SIGNED = long("signed on two brokers"), long("signed on the user's broker")


@pytest.mark.parametrize("folder", [long("plain"), long("late-0.1.0"), *SIGNED], indirect=True)
def test_its_page_and_a_dashboard_beside_it_both_stay_live(folder):
    terminal = folder / "status.log"
    with up(folder) as (process, metrics), terminal.open("w") as file:
        wait_until(lambda: "trustmesh_robot_age_seconds{" in metrics())
        with started("status", "--dashboard-port=0", cwd=folder, stdout=file, stderr=file) as dashboard:
            url = wait_until(lambda: re.search(r"http://\S+/metrics", terminal.read_text()))[0]
            pages = {metrics: set(), lambda: metrics(url): set()}
            wait_until(lambda: "trustmesh_robot_age_seconds{" in metrics(url))

            def count_surveys():
                for page, seen in pages.items():
                    seen.add(re.search(r"(?m)^trustmesh_robot_age_seconds.*", page())[0])
                return min(map(len, pages.values()))

            wait_until(lambda: count_surveys() >= 3)
            dashboard.send_signal(signal.SIGINT)
            assert dashboard.wait(60) == 0
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert not re.search(ALARMS, (folder / "up.log").read_text() + terminal.read_text())


@pytest.mark.parametrize("folder", [long("plain"), *SIGNED], indirect=True)
def test_a_new_or_rotated_robot_starts_without_an_alarm(folder, monkeypatch):
    slow = folder / "mosquitto"  # Its trial of new files is slow, so the robot is always ahead of the reload.
    slow.write_text(f'#!/bin/sh\ncase "$2" in *trial.conf) sleep 2;; esac\nexec {mosquitto()} "$@"\n')
    slow.chmod(0o700)
    monkeypatch.setenv("TRUSTMESH_MOSQUITTO", str(slow))
    with up(folder) as (_, metrics):
        wait_until(lambda: "trustmesh_robot_age_seconds{" in metrics())
        command(folder, "add", "c")
        command(folder, "read", "c", "5")
        settles_on(folder, [5], robots=3)
        assert not re.search(ALARMS, (folder / "up.log").read_text())
        command(folder, "rotate", "c")
        command(folder, "read", "c", "7")
        settles_on(folder, [7], robots=3)
    assert "refused the password" not in (folder / "up.log").read_text()
