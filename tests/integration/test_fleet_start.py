"""From nothing to a running fleet and on to new settings, through the real commands, against real Mosquitto."""

import errno
import os
import re
import shutil
import signal
import socket

import pytest

from support import long, trustmesh, wait_until
from support.deployed import fleet, listens, login_in, started
from support.field import all_running, near
from support.fleet_folders import edit
from support.live import mosquitto, until
from support.local_fleet import command, settles_on, up
from support.recordings import ranging_calibration, write_calibration
from trustmesh.agents import Agent, InputError
from trustmesh.broker.local import free_port
from trustmesh.orchestrator.fleet.local import check_broker_is_here

RANGE = "--low", "-40", "--high", "60"


@pytest.fixture(autouse=True)
def needs_mosquitto():
    mosquitto()


def new(folder, *words):
    """Returns the broker's port."""
    trustmesh("fleet", "new", *words, "--set=period=0.02", "--port", port := free_port(), cwd=folder)
    return port


def test_three_commands_give_a_watched_fleet_that_follows_a_reading(tmp_path):
    port = new(tmp_path, "roof", "hall", "cellar", *RANGE)
    with up(tmp_path) as (process, metrics):
        assert command(tmp_path, "read", "roof", "-21.5") == "'roof' took the reading -21.5.\n"
        wait_until(lambda: re.search(r"(?m)^trustmesh_\w*value\S*cellar\S* -21\.(49999|5$|50000)", metrics()))
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert not listens(port)
    assert not list(tmp_path.glob("fleet/agents/*/state.json")), "a trial's reading would travel to the robot"


@pytest.mark.long
def test_it_follows_weights_withdrawals_and_changes_of_the_fleet(tmp_path):
    new(tmp_path, *"abc", "--quantity=heat=-40:60", "--quantity=heading=degrees", "--client-certs")
    with up(tmp_path, "--without=c"):
        assert "is not running" in command(tmp_path, "read", "c", "heat=1", "--wait=3", status=1)
        command(tmp_path, "remove", "c")
        command(tmp_path, "read", "a", "heat=10", "heading=330")
        assert "with weight 0.25" in command(tmp_path, "read", "b", "heat=20", "--weight=0.25")
        command(tmp_path, "read", "b", "heading=30")
        settles_on(tmp_path, [3**0.5 / 2, 0, 12], robots=2)
        assert "no reading of heat now" in command(tmp_path, "read", "a", "heat=none")
        command(tmp_path, "add", "d", "--value", "heat=-5")
        command(tmp_path, "rotate", "b")
        settles_on(tmp_path, [3**0.5 / 2, 0, 0], robots=3)

        edit(tmp_path / "fleet", "a", "high = 60", "high = 90")  # The running robot has not read this.
        assert "has refused it" in command(tmp_path, "read", "a", "heat=80", status=1)
        assert "Confirmed by 'a', 'b', 'd'." in command(tmp_path, "set", "heat.high=90")
        command(tmp_path, "read", "a", "heat=90")
        settles_on(tmp_path, [3**0.5 / 2, 0, 40], robots=3)

        calibration = write_calibration(tmp_path / "radio.toml", ranging_calibration())
        assert "Confirmed by 'a', 'b', 'd'." in command(tmp_path, "set", "period=0.05", f"calibration={calibration}")
        wait_until(lambda: "no_scores" in trustmesh("status", "--json", cwd=tmp_path).stdout)
        command(tmp_path, "set", "calibration=none")
        settles_on(tmp_path, [3**0.5 / 2, 0, 40], robots=3)


@pytest.mark.parametrize("number", [signal.SIGKILL, long(signal.SIGHUP), long(signal.SIGTERM)])
def test_however_it_ends_the_broker_ends_too(tmp_path, number):
    port = new(tmp_path, "a", "b", *RANGE)
    with up(tmp_path) as (process, _):
        assert listens(port)
        process.send_signal(number)
        wait_until(lambda: not listens(port))


def test_it_says_plainly_what_keeps_it_from_starting(tmp_path):
    new(tmp_path, "a", "b", *RANGE)
    done = trustmesh("fleet", "up", cwd=tmp_path, status=2, env=os.environ | {"TRUSTMESH_MOSQUITTO": "absent"})
    assert done.stderr.startswith("error: Mosquitto is not installed") and "apt install mosquitto" in done.stderr
    assert "Is `fleet up` running?" in command(tmp_path, "read", "a", "1", "--wait=0", status=1)
    edit(tmp_path / "fleet", "b", "127.0.0.1:", f"127.0.0.1:{free_port()}/#")
    assert "not one that `fleet up` can start" in trustmesh("fleet", "up", cwd=tmp_path, status=2).stderr


def test_it_starts_no_robots_for_a_broker_on_another_machine(tmp_path, monkeypatch):
    def has_no_such_address(self, address):
        raise OSError(errno.EADDRNOTAVAIL, "")

    new(tmp_path, "a", "b", *RANGE)
    check_broker_is_here(folders := [tmp_path / "fleet/broker"], login := login_in(tmp_path / "fleet/operator.toml"))
    monkeypatch.setattr(socket.socket, "bind", has_no_such_address)
    with pytest.raises(InputError, match="Run it there"):
        check_broker_is_here(folders, login)


async def test_a_widened_range_keeps_a_conviction_also_on_a_robot_that_was_off(tmp_path):
    new(tmp_path, *"abcd", *RANGE, "--calibration", write_calibration(tmp_path / "radio.toml", ranging_calibration()))
    folder, scores = tmp_path / "fleet", {"d": 0.0}

    def robot(name, **options):
        return Agent(folder / "agents" / name, sensor=lambda other, _: scores.get(other, 0.95), **options)

    def agree_without_d(robots, target):
        return lambda: near(robots, target)() and {it.links["d"] for it in robots} == {"excluded"}

    a, b, c, d = (robot(name, value=value) for name, value in zip("abcd", (10, 20, 30, 60), strict=True))
    with started("broker", cwd=folder / "broker"):
        async with all_running([a, b, d]):
            async with c:
                await until(agree_without_d([a, b, c], 20))
            scores["d"] = None  # From here on, only memory can keep it excluded.
            assert "Confirmed by 'a', 'b', 'd'.\nNot connected: 'c'." in await fleet(folder, "set", "high=1000")
            await fleet(folder, "read", "a", 940)
            async with robot("c") as c:
                await until(agree_without_d([a, b, c], 330))

            edit(folder, "c", "low = -40.0", "low = 900")
            async with robot("c") as c:
                shutil.rmtree(folder / "agents/c")
                said = await fleet(folder, "set", "high=800", status=1)
                assert "Confirmed by 'a', 'b', 'd'.\nThe settings do not fit the agent.toml of 'c'" in said
