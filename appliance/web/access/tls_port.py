"""The page's port while TLS is on: a browser that comes with plain HTTP is sent to https."""

from __future__ import annotations

import asyncio
import contextlib
import socket
import ssl

from aiohttp import web

from appliance.web.messages import ErrorReply
from appliance.web.responses import Json

_HANDSHAKE = b"\x16"
"""The first byte of any TLS connection."""
_SILENCE_S = 30.0
_UPGRADE_REQUIRED = 426


class TlsPort:
    """A protocol factory that hands each connection on once its first byte has come."""

    def __init__(self, page: web.Server, context: ssl.SSLContext, port: int) -> None:
        self._page, self._context, self._port = page, context, port
        self._redirect = web.Server(self._send_to_https, access_log=None)
        self._waiting: set[asyncio.Task[None]] = set()

    def __call__(self) -> asyncio.Protocol:
        return _Detached(self)

    def take(self, connection: socket.socket) -> None:
        self._waiting.add(task := asyncio.create_task(self._hand_on(connection)))
        task.add_done_callback(self._waiting.discard)

    def close(self) -> None:
        for task in self._waiting:
            task.cancel()
        for handler in self._redirect.connections:
            handler.force_close()

    async def _hand_on(self, connection: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        try:
            if await asyncio.wait_for(_first_byte(connection), _SILENCE_S) == _HANDSHAKE:
                await loop.connect_accepted_socket(self._page, connection, ssl=self._context)
            else:
                await loop.connect_accepted_socket(self._redirect, connection)
        except OSError:  # Such as a browser that does not trust the certificate yet.
            connection.close()
        except asyncio.CancelledError:
            connection.close()
            raise

    async def _send_to_https(self, request: web.BaseRequest) -> web.StreamResponse:
        """Not for good, as TLS can be switched off again. A script is told by the status."""
        response: web.StreamResponse = Json(
            ErrorReply("the page is encrypted now; open it with https://"), _UPGRADE_REQUIRED
        )
        is_page = request.path in ("/", "/login") or "html" in request.headers.get("Accept", "")
        if request.method == "GET" and is_page:
            with contextlib.suppress(ValueError):
                url = request.url.with_scheme("https").with_port(self._port)
                response = web.Response(status=307, headers={"Location": str(url)})
        response.headers["Cache-Control"] = "no-store"
        response.force_close()
        return response


class _Detached(asyncio.Protocol):
    """Takes the socket from its transport before that has read anything."""

    def __init__(self, port: TlsPort) -> None:
        self._port = port

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        try:
            self._port.take(transport.get_extra_info("socket").dup())
        finally:
            transport.close()


async def _first_byte(connection: socket.socket) -> bytes:
    loop, has_come = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(connection, has_come.set)
    try:
        await has_come.wait()
    finally:
        loop.remove_reader(connection)
    return connection.recv(1, socket.MSG_PEEK)
