"""The page's routes, put together."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from appliance.config import Config
from appliance.web import responses, updating
from appliance.web.access.middleware import AccessMiddleware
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
    box = RecorderControl(read_config)
    gate, relay, nights = (
        AccessMiddleware(box.config),
        Relay(box),
        NightRoutes(box.config.data_folder),
    )
    leader = ProtocolRunner(box, relay)
    sockets, settings = Sockets(gate, relay, leader), SettingsRoutes(box, relay, config_file)

    async def follow_feed(_app: web.Application) -> AsyncIterator[None]:
        task = asyncio.create_task(relay.run())
        yield
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)

    async def close(_app: web.Application) -> None:
        await asyncio.gather(sockets.close(), leader.close(), nights.workshop.close())

    app = web.Application(
        middlewares=[responses.explain_errors, gate.check], client_max_size=responses.MAX_BODY_BYTES
    )
    app.on_response_prepare.append(responses.add_headers)
    app.cleanup_ctx.append(follow_feed)
    app.on_shutdown.append(close)
    app.add_routes([*_files(), *updating.routes()])
    for part in (gate, box, leader, sockets, nights, settings):
        app.add_routes(part.routes())
    return app


def _files() -> list[web.RouteDef]:
    """A route for each file, so that no request's path ever reaches the disk."""
    files = {f"/static/{path.name}": path for path in STATIC.iterdir() if path.suffix in _TYPES}
    files |= {"/": STATIC / "index.html", "/login": STATIC / "login.html"}
    return [web.get(route, _sender(path)) for route, path in files.items()]


def _sender(path: Path) -> Handler:
    # An image gives every file the same date, so a browser could not tell that one has changed.
    async def send(_request: web.Request) -> web.Response:
        return web.Response(body=path.read_bytes(), headers={"Content-Type": _TYPES[path.suffix]})

    return send
