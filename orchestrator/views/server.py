"""Serves the dashboard of a run, with its buttons, or of a fleet, with its metrics.

Only the page itself knows the token that its routes need. A browser lets no other site read the page, send
the token's header or frame it. A site that points its own name at this address (DNS rebinding) would count as the
same site, so requests must name the host by its address, as `localhost`, or as the user did.
"""

import errno
import ipaddress
import secrets
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from ...common.errors import InputError
from ...common.validation import validate
from ..live.runtime import RunFailed
from ..monitor.metrics import CONTENT_TYPE, render_metrics
from ..scenario.model import Event
from .feed import Feed
from .fleet_feed import FleetFeed
from .render import render_page

DEFAULT_PORT = 8765
TOKEN_HEADER = "X-Trustmesh-Token"

_ACTIONS = ("compromise", "kill", "restart")
_WITHOUT_TOKEN = ("/", "/metrics")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Address:
    """Where the dashboard listens. It is claimed before a run starts, so that a taken port costs nothing."""

    host: str
    listener: socket.socket

    @classmethod
    def claim(cls, host: str = "127.0.0.1", port: int | None = None) -> "Address":
        """Without a `port`: the default one, or else any that is free."""
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        wanted = DEFAULT_PORT if port is None else port
        try:
            return cls(host, socket.create_server((host, wanted), family=family))
        except (OSError, TypeError) as error:
            if port is None and getattr(error, "errno", None) == errno.EADDRINUSE:
                return cls.claim(host, 0)
            raise InputError(
                f"the dashboard cannot listen on port {wanted} of {host!r}: {error}. "
                "Choose another --dashboard-port or --dashboard-host."
            ) from error

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.listener.getsockname()[0]).is_loopback

    @property
    def url(self) -> str:
        host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.listener.getsockname()[1]}"


class _Site:
    """The page with its `data`, and further `routes`, behind the guard."""

    def __init__(self, address: Address, kind: str, data: dict[str, Any], routes: list[web.RouteDef]) -> None:
        self._address = address
        self._routes = routes
        self._token = secrets.token_urlsafe()
        self._page = render_page(data | {"token": self._token}, kind).encode()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        app = web.Application(middlewares=[self._guard], client_max_size=2**16)
        app.add_routes([web.get("/", self._show), *self._routes])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        try:
            await web.SockSite(runner, self._address.listener).start()
            yield
        finally:
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._is_own_host(request):
            raise web.HTTPForbidden(text="Open the dashboard by its IP address, or as localhost.")
        offered = request.headers.get(TOKEN_HEADER, "")
        has_token = offered.isascii() and secrets.compare_digest(offered, self._token)
        if request.path not in _WITHOUT_TOKEN and not has_token:
            raise web.HTTPForbidden(text="This needs the token of the dashboard's page. Reload the page.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    def _is_own_host(self, request: web.Request) -> bool:
        """Any port will do, since a container's port may be published as another."""
        try:
            host = request.url.host or ""
            return host in ("localhost", self._address.host.lower()) or bool(ipaddress.ip_address(host))
        except ValueError:
            return False

    async def _show(self, request: web.Request) -> web.Response:
        return web.Response(body=self._page, content_type="text/html", charset="utf-8")


class Dashboard(_Site):
    def __init__(self, address: Address, feed: Feed, inject: Callable[[Event], Awaitable[None]], title: str) -> None:
        routes = [web.get("/news", self._tell), web.post("/events", self._act)]
        super().__init__(address, "run", {"title": title, "header": feed.header}, routes)
        self._feed = feed
        self._inject = inject

    async def _tell(self, request: web.Request) -> web.Response:
        return web.json_response(text=self._feed.news(_count(request, "frames"), _count(request, "events")))

    async def _act(self, request: web.Request) -> web.Response:
        """A refusal by the run is an answer for the page to show, and so has status 200."""
        try:
            order = await request.json()
        except (ValueError, RecursionError):
            order = None
        if not isinstance(order, dict) or order.get("action") not in _ACTIONS:
            raise web.HTTPBadRequest(text=f"Send JSON with an agent and an action: {', '.join(_ACTIONS)}.")
        try:
            event = validate(Event, {"action": order["action"], "agents": [order.get("agent")]}, "the request")
            await self._inject(event)
        except (InputError, RunFailed) as refusal:
            return web.json_response({"error": str(refusal)})
        return web.json_response({"error": None})


class FleetDashboard(_Site):
    def __init__(self, address: Address, feed: FleetFeed, mesh: str) -> None:
        routes = [web.get("/news", self._tell), web.get("/metrics", self._measure)]
        super().__init__(address, "fleet", {"title": f"mesh {mesh}"}, routes)
        self._feed = feed

    async def _tell(self, request: web.Request) -> web.Response:
        return web.json_response(text=self._feed.news(_count(request, "serial")))

    async def _measure(self, request: web.Request) -> web.Response:
        return web.Response(body=render_metrics(self._feed.survey), headers={"Content-Type": CONTENT_TYPE})


def _count(request: web.Request, key: str) -> int:
    try:
        return max(int(request.query.get(key, 0)), 0)
    except ValueError as error:
        raise web.HTTPBadRequest(text=f"{key} should be a count.") from error
