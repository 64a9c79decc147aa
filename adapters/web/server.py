"""Serves the live page, its data, the metrics and the health checks. Nothing here changes a solution."""

import hmac
import logging
import os
from base64 import b64decode
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from math import inf
from time import monotonic

from aiohttp import web

from cognss.adapters.caster.listening import is_loopback
from cognss.adapters.web.attention import snapshot_life_s
from cognss.adapters.web.figures import WatchedSite
from cognss.adapters.web.metrics import CONTENT_TYPE, metrics_text
from cognss.adapters.web.page import compact_json, page_html
from cognss.adapters.web.tiles import Background
from cognss.pipeline.notices import InputError, Notices

TOKEN_VARIABLE = "COGNSS_HTTP_TOKEN"
SHORTEST_TOKEN = 8
_SNAPSHOT_LIFE_S = 0.5
"""However many people watch, the solver loses the time of two snapshots a second at most."""
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "SAMEORIGIN",
}
# aiohttp logs a malformed request with a traceback that quotes it, token and all.
_UNHEARD = logging.Logger("cognss.http", logging.CRITICAL)

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class WebServer:
    def __init__(
        self,
        address: str,
        monitors: Sequence[WatchedSite],
        trouble: Callable[[], str],
        token: str | None = None,
        notices: Notices | None = None,
        caster_clients: Callable[[], Mapping[str, int]] = dict,
        background: Background | None = None,
    ) -> None:
        """`address` is PORT or HOST:PORT. `trouble` says why the service is unhealthy, or gives empty text."""
        self._host, self._port = _host_and_port(address)
        self._token = (token or os.environ.get(TOKEN_VARIABLE, "")).strip()
        if len(self._token) < SHORTEST_TOKEN and (self._token or not is_loopback(self._host)):
            raise InputError(
                f"--http {address}: set {TOKEN_VARIABLE} to a secret of at least {SHORTEST_TOKEN} characters. "
                "Only on loopback can the page go without one, since it shows where every user is."
            )
        self._monitors, self._trouble, self._notices = monitors, trouble, notices or Notices()
        self._caster_clients = caster_clients
        self._page = page_html(
            "live", "cognss live", {"map": background and background._asdict()}, background.origin if background else ""
        )
        # Public tile servers want to know the site that asks. They never learn the path, which may hold the token.
        self._headers = _HEADERS | ({"Referrer-Policy": "strict-origin"} if background else {})
        self._snapshot, self._expiry_s = "", -inf
        app = web.Application(middlewares=[self._guard], client_max_size=1024)
        routes = {"/": self._index, "/status.json": self._status, "/metrics": self._metrics, "/healthz": self._health}
        routes |= {"/livez": self._alive, "/receiver.json": self._receiver}
        app.add_routes(web.get(path, handler) for path, handler in routes.items())
        self._runner = web.AppRunner(app, access_log=None, logger=_UNHEARD, shutdown_timeout=1.0)

    @property
    def url(self) -> str:
        return f"http://{f'[{self._host}]' if ':' in self._host else self._host}:{self._port}/"

    async def start(self) -> None:
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, self._host, self._port).start()
        except OSError as error:
            await self._runner.cleanup()
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(f"--http: cannot listen at {self.url}: {cause}. Choose another port or address.") from None
        self._port = self._runner.addresses[0][1]

    async def close(self) -> None:
        await self._runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if self._token and not hmac.compare_digest(_offered_token(request), self._token.encode(errors="replace")):
            challenge = {"WWW-Authenticate": 'Basic realm="cognss", charset="UTF-8"'}
            raise web.HTTPUnauthorized(text="Give the token as the password, with any user name.\n", headers=challenge)
        # A page from elsewhere can point its own name at loopback, and would then count as the same origin.
        if not self._token and not is_loopback(_host_name(request.host)):
            raise web.HTTPForbidden(text=f"Use {self.url}, or set {TOKEN_VARIABLE} to allow other names.\n")
        response = await handler(request)
        response.headers.update(self._headers)
        return response

    async def _index(self, request: web.Request) -> web.Response:
        return web.Response(text=self._page, content_type="text/html")

    async def _status(self, request: web.Request) -> web.Response:
        for monitor in self._monitors:
            monitor.attention.note()
        if monotonic() > self._expiry_s:
            sites = [monitor.snapshot() for monitor in self._monitors]
            self._snapshot = compact_json({"trouble": self._trouble(), "sites": sites})
            self._expiry_s = monotonic() + max(snapshot_life_s(sites), _SNAPSHOT_LIFE_S)
        return web.Response(text=self._snapshot, content_type="application/json")

    async def _receiver(self, request: web.Request) -> web.Response:
        site = next((each for each in self._monitors if each.name == request.query.get("site")), None)
        if not (site and (name := request.query.get("name"))):
            raise web.HTTPNotFound(
                text="Ask for /receiver.json?site=SITE&name=RECEIVER, with a site of /status.json.\n"
            )
        site.attention.note(name)
        return web.Response(text=compact_json(site.receiver(name)), content_type="application/json")

    async def _metrics(self, request: web.Request) -> web.Response:
        text = metrics_text(self._monitors, self._notices, not self._trouble(), self._caster_clients())
        return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE})

    async def _health(self, request: web.Request) -> web.Response:
        trouble = self._trouble()
        notes = (f"{site.name}: {note}\n" for site in self._monitors for note in site.notes)
        return web.Response(text=f"{trouble or 'ok'}\n{''.join(notes)}", status=503 if trouble else 200)

    async def _alive(self, request: web.Request) -> web.Response:
        """For a supervisor, whose only remedy is a restart: that mends none of the troubles of /healthz."""
        return web.Response(text="ok\n")


def _host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.strip().removeprefix("http://").rstrip("/").rpartition(":")
    if not (port.isdecimal() and len(port) <= 5 and int(port) < 2**16):
        raise InputError(f"--http {address}: expected PORT or HOST:PORT, such as 8080.")
    return host.strip("[]") or "127.0.0.1", int(port)


def _host_name(host_header: str) -> str:
    return host_header[1:].partition("]")[0] if host_header.startswith("[") else host_header.partition(":")[0]


def _offered_token(request: web.Request) -> bytes:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return b64decode(credentials).partition(b":")[2]
    offered = credentials.strip() if scheme.lower() == "bearer" else request.query.get("token", "")
    return offered.encode(errors="replace")
