import asyncio
import json
import re
import socket
import urllib.request

import aiohttp
import pytest

from support import read_summary, trustmesh, wait_until
from support.live import SMALL
from support.pages import dashboard_run
from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.simulation import Simulation
from trustmesh.orchestrator.views import server
from trustmesh.orchestrator.views.feed import Feed
from trustmesh.orchestrator.views.server import TOKEN_HEADER, Address, Dashboard

KILL = {"action": "kill", "agent": "0"}


def token_in(page):
    return re.search(r'"token":"([^"]+)"', page)[1]


@pytest.fixture
async def site():
    """A client of a dashboard, which also has its `feed`, its page's `token` and the events it `injected`."""

    class Site:
        feed, address, injected = Feed(prepare(load_scenario("paper", SMALL))), Address.claim(port=0), asyncio.Queue()

    dashboard = Dashboard(Site.address, Site.feed, Site.injected.put, "test")
    async with dashboard.serving(), aiohttp.ClientSession(Site.address.url) as Site.client:
        Site.token = {TOKEN_HEADER: token_in(await (await Site.client.get("/")).text())}
        yield Site


async def test_controls_and_news_need_the_pages_token(site):
    for headers in ({}, {TOKEN_HEADER: "guess"}, {TOKEN_HEADER: "é"}):
        assert (await site.client.post("/events", json=KILL, headers=headers)).status == 403
        assert (await site.client.get("/news", headers=headers)).status == 403
    assert site.injected.empty()
    assert await (await site.client.post("/events", json=KILL, headers=site.token)).json() == {"error": None}
    assert site.injected.get_nowait().agents == ["0"]


async def test_another_site_may_not_read_frame_or_call_the_page(site):
    origin = {"Origin": "http://other.example"}
    page = await site.client.get("/", headers=origin)
    preflight = await site.client.options("/events", headers=origin | {"Access-Control-Request-Method": "POST"})
    assert preflight.status == 403
    assert "Access-Control-Allow-Origin" not in {*page.headers, *preflight.headers}
    assert page.headers["Content-Security-Policy"] == "frame-ancestors 'none'"


async def test_a_rebound_name_is_refused_and_a_published_port_is_not(site):
    hosts = {"localhost:9000": 200, "127.0.0.1:9000": 200, "[::1]:9000": 200}
    hosts |= {"other.example": 403, "127.0.0.1.other.example:8765": 403, "localhost:x": 403}
    for host, status in hosts.items():
        assert (await site.client.get("/", headers={"Host": host})).status == status, host
    assert (await site.client.post("/events", json=KILL, headers=site.token | {"Host": "other.example"})).status == 403


async def test_malformed_requests_change_nothing(site):
    for body in (b"", b"\xff", b"[]", b'{"action": "restart-broker"}', b'{"action": []}'):
        assert (await site.client.post("/events", data=body, headers=site.token)).status == 400
    assert (await (await site.client.post("/events", json={"action": "kill"}, headers=site.token)).json())["error"]
    assert (await site.client.get("/news?frames=x", headers=site.token)).status == 400
    assert site.injected.empty()


async def test_news_names_who_is_missing(site):
    site.feed.waiting(["the trust service", "3"])
    assert (await (await site.client.get("/news", headers=site.token)).json())["missing"] == ["the trust service", "3"]


def test_a_late_browser_catches_up_in_bounded_replies():
    experiment = prepare(load_scenario("paper", {"rounds": 400}))
    feed, rounds, replies = Feed(experiment), [], 0
    Simulation(experiment, 1).run(feed.round_finished)
    while frames := json.loads(feed.news(len(rounds), 0))["frames"]:
        rounds, replies = rounds + [frame["round"] for frame in frames], replies + 1
    assert rounds == list(range(400))
    assert replies > 1


def test_a_browser_that_never_reads_holds_up_neither_the_run_nor_the_exit(tmp_path):
    with dashboard_run(tmp_path, {"rounds": 30}, "--check") as run, socket.socket() as stuck:
        with urllib.request.urlopen(run.url) as page:
            token = token_in(page.read().decode())
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect(("127.0.0.1", int(run.url.rpartition(":")[2])))
        stuck.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)  # Far more than the sockets can hold.
        wait_until(lambda: "stays up" in run.printed())
        assert (read_summary(run.out)["rounds"], read_summary(run.out)["verdict"]) == (30, "unsettled")
        assert run.press_ctrl_c() == 1
    assert token not in run.printed()
    assert not [file for file in run.out.rglob("*.*") if token.encode() in file.read_bytes()]


def test_a_taken_port_is_avoided_by_default_and_refused_if_asked_for(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(server, "DEFAULT_PORT", port)
        with Address.claim().listener as other:
            assert other.getsockname()[0] == "127.0.0.1"
            assert other.getsockname()[1] != port
        refusal = trustmesh("run", "--dashboard-port", port, "--out", tmp_path / "out", status=2)
    assert "--dashboard-port" in refusal.stderr
    assert not (tmp_path / "out").exists()
