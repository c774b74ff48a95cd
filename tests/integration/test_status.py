"""`trustmesh status` against real agents on real Mosquitto."""

import asyncio
import json
import urllib.error
import urllib.request

import pytest

from support import trustmesh, wait_until
from support.field import logged_in, save
from support.live import mosquitto, until
from support.statuses import OFFLINE, TOPICS, named, says
from support.watched import watched_fleet
from trustmesh.agents.config import ConfigFile
from trustmesh.broker import Endpoint
from trustmesh.broker.client import Client
from trustmesh.broker.messages import Membership
from trustmesh.orchestrator.monitor import status_board, watcher
from trustmesh.orchestrator.monitor.judgment import Criteria
from trustmesh.orchestrator.monitor.watcher import Watcher


def fetch(url, **headers):
    with urllib.request.urlopen(urllib.request.Request(url, headers=headers)) as reply:
        return reply.read().decode()


def test_a_check_beside_a_dashboard_passes_without_the_liar_and_fails_without_a_robot(local_mesh, tmp_path):
    with watched_fleet(local_mesh, tmp_path, ["ab", "bc", "ax"], {"a": -3, "b": 1, "c": 3.5, "x": 4}) as fleet:
        fleet.scores["a", "x"] = 0.1
        with fleet.dashboard("--check") as dashboard:
            fleet.settle_on(0.5, "abc")
            wait_until(lambda: 'trustmesh_fleet_verdict{verdict="agreed"} 1' in fetch(f"{dashboard.url}/metrics"))
            survey = json.loads(trustmesh("status", "--config", tmp_path, "--json", "--check").stdout)
            a, *_, x = survey["robots"]
            assert (survey["format_version"], survey["value"], survey["tolerance"]) == (1, [pytest.approx(0.5)], 0.008)
            assert (a["input"], a["links"]["x"]["reason"]) == ([-3], "its scores are too low")
            assert (x["standing"], x["excluded_by"]) == ("excluded", ["a"])

            for route, headers in (("news", {}), ("metrics", {"Host": "other.example"})):
                with pytest.raises(urllib.error.HTTPError, match="403"):
                    fetch(f"{dashboard.url}/{route}", **headers)

            fleet.stop("c")
            wait_until(lambda: 'robot_standing{robot="c",standing="missing"} 1' in fetch(f"{dashboard.url}/metrics"))
            assert dashboard.press_ctrl_c() == 1
        fleet.leave_status("c", says("b", -1.0))
        printed = trustmesh("status", "--config", fleet.config, "--check", "--trust=a", "--trust=q", status=1).stdout
        assert "missing (stale)" in printed and "incomplete: Missing: c, q." in printed


def watcher_of(endpoint, folder):
    return Watcher(endpoint, save(ConfigFile(broker=endpoint), folder / "operator.toml"), Criteria(), max_age=2)


async def test_retained_orders_are_used_where_the_login_may_read_them(open_broker, tmp_path, monkeypatch):
    endpoint = Endpoint(url=open_broker, mesh="test")
    await (client := Client(endpoint, "writer", {})).connect(30)
    client.publish(TOPICS.membership("new"), Membership(revision=1, neighbors=["a"]), retain=True)
    client.publish(TOPICS.membership("old"), Membership(revision=1, neighbors=[], removed=True), retain=True)
    client.publish(TOPICS.status("old"), OFFLINE, retain=True)
    await client.close()
    survey = await watcher_of(endpoint, tmp_path).survey_once()
    assert (named(survey, "missing"), named(survey, "removed")) == ("new", "old")

    monkeypatch.setattr(status_board, "MAX_ROBOTS", 0)
    assert "some were not looked at" in (await watcher_of(endpoint, tmp_path).survey_once()).summary


async def test_a_dashboard_leaves_the_login_to_another_program_and_says_that_it_is_blind(
    local_mesh, tmp_path, monkeypatch
):
    mosquitto()
    monkeypatch.setattr(watcher, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(watcher, "_AWAY_SECONDS", 600)
    mesh, surveys, connections = local_mesh(["ab"]), [], []
    following = asyncio.create_task(watcher_of(mesh._broker.endpoint("operator"), tmp_path).follow(surveys.append))
    try:
        await until(lambda: surveys and "No robot" in surveys[-1].summary)
        async with logged_in(mesh, "operator", on_connection=connections.append):
            await until(lambda: sum("another program uses this login" in each.summary for each in surveys) >= 2)
        assert connections == [True]
    finally:
        following.cancel()
        await asyncio.wait([following])


def test_bad_options_and_a_wrong_password_are_named(local_mesh, tmp_path):
    login = local_mesh(["ab"])._broker.endpoint("operator").model_copy(update={"password": "wrong"})
    config = save(ConfigFile(broker=login), tmp_path / "operator.toml")
    assert "--tolerance inf" in trustmesh("status", "--config", config, "--tolerance=inf", status=2).stderr
    assert "password" in trustmesh("status", "--config", config, "--dashboard-port=0", status=1).stderr
