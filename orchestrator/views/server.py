"""Serves the dashboard, and carries its buttons to the run.

Only the page itself knows the token that the other routes need. A browser lets no other site read the page, send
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

from aiohttp import web
from aiohttp.typedefs import Handler

from ...common.errors import InputError
from ...common.validation import validate
from ..live.runtime import RunFailed
from ..scenario.model import Event
from .feed import Feed
from .render import render_page

DEFAULT_PORT = 8765
TOKEN_HEADER = "X-Trustmesh-Token"

_ACTIONS = ("compromise", "kill", "restart")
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


class Dashboard:
    def __init__(self, address: Address, feed: Feed, inject: Callable[[Event], Awaitable[None]], title: str) -> None:
        self._address = address
        self._feed = feed
        self._inject = inject
        self._token = secrets.token_urlsafe()
        self._page = render_page({"title": title, "header": feed.header, "token": self._token}).encode()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        app = web.Application(middlewares=[self._guard], client_max_size=2**16)
        app.add_routes([web.get("/", self._show), web.get("/news", self._tell), web.post("/events", self._act)])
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
        if request.path != "/" and not (offered.isascii() and secrets.compare_digest(offered, self._token)):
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

    async def _tell(self, request: web.Request) -> web.Response:
        try:
            frames, events = (max(int(request.query.get(key, 0)), 0) for key in ("frames", "events"))
        except ValueError as error:
            raise web.HTTPBadRequest(text="frames and events should be counts.") from error
        return web.json_response(text=self._feed.news(frames, events))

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
