"""The web application: every route, and the page's static files."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from appliance.config import Config
from appliance.report import palette
from appliance.web import responses, updating
from appliance.web.access.middleware import AccessMiddleware
from appliance.web.clock import ClockRoutes
from appliance.web.control import RecorderControl
from appliance.web.live.protocols import ProtocolRunner
from appliance.web.live.relay import Relay
from appliance.web.live.sockets import Sockets
from appliance.web.nights.routes import NightRoutes
from appliance.web.settings.routes import SettingsRoutes

STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


def make_app(read_config: Callable[[], Config], config_file: Path | None) -> web.Application:
    control = RecorderControl(read_config)
    access, relay, nights = (
        AccessMiddleware(control.config),
        Relay(control),
        NightRoutes(control.config.data_folder),
    )
    runner = ProtocolRunner(control, relay)
    sockets, settings = Sockets(access, relay, runner), SettingsRoutes(control, relay, config_file)

    async def follow_feed(_app: web.Application) -> AsyncIterator[None]:
        task = asyncio.create_task(relay.run())
        yield
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)

    async def close(_app: web.Application) -> None:
        await asyncio.gather(sockets.close(), runner.close(), nights.jobs.close())

    app = web.Application(
        middlewares=[responses.explain_errors, access.check],
        client_max_size=responses.MAX_BODY_BYTES,
    )
    app.on_response_prepare.append(responses.add_headers)
    app.cleanup_ctx.append(follow_feed)
    app.on_startup.append(runner.open)
    app.on_shutdown.append(close)
    app.add_routes([*_files(), *updating.routes()])
    for part in (access, control, runner, sockets, nights, settings, ClockRoutes(access)):
        app.add_routes(part.routes())
    return app


def _files() -> list[web.RouteDef]:
    """A route for each file, so that no request's path ever reaches the disk."""
    files = {f"/static/{path.name}": path for path in STATIC.iterdir() if path.suffix in _TYPES}
    files |= {"/": STATIC / "index.html", "/login": STATIC / "login.html"}
    routes = [web.get(route, _sender(path)) for route, path in files.items()]
    return [*routes, web.get("/static/palette.css", _palette)]


async def _palette(_request: web.Request) -> web.Response:
    return web.Response(text=palette.page_style(), content_type="text/css")


def _sender(path: Path) -> Handler:
    # An image gives every file the same date, so a browser could not tell that one has changed.
    async def send(_request: web.Request) -> web.Response:
        return web.Response(body=path.read_bytes(), headers={"Content-Type": _TYPES[path.suffix]})

    return send
