"""Updates from the page: the bundle streams through to the update service, which checks it."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator

import msgspec
from aiohttp import web

from appliance.signals import InputError
from appliance.updates import client
from appliance.web.messages import NextVersion
from appliance.web.responses import Json, Refusal, query

_CHUNK_BYTES = 2**20
_SILENCE_S = 120.0


class _UpdateRequest(msgspec.Struct):
    allow_older: bool = False


def routes() -> list[web.RouteDef]:
    return [
        web.get("/api/update", _status),
        web.post("/api/update", _install),
        web.post("/api/update/roll-back", _roll_back),
    ]


async def _status(_request: web.Request) -> Json[client.UpdateStatus]:
    return Json(client.status())


async def _roll_back(_request: web.Request) -> Json[NextVersion]:
    return Json(NextVersion(await asyncio.to_thread(client.roll_back)))


async def _install(request: web.Request) -> Json[NextVersion]:
    options, size_bytes = query(request, _UpdateRequest), request.content_length
    if size_bytes is None:
        raise Refusal(411, "the upload does not say how long it is; send Content-Length")
    if size_bytes > client.MAX_BUNDLE_BYTES:
        raise Refusal(413, "the file is larger than any update bundle; choose the .raucb file")
    loop = asyncio.get_running_loop()

    def chunks() -> Iterator[bytes]:
        while chunk := asyncio.run_coroutine_threadsafe(_read(request), loop).result():
            yield chunk

    try:
        version = await asyncio.to_thread(
            client.install_stream, chunks(), size_bytes, allow_older=options.allow_older
        )
    except InputError:
        # A browser reads no answer until it has sent everything.
        while await _read(request):
            pass
        raise
    return Json(NextVersion(version))


async def _read(request: web.Request) -> bytes:
    """Nothing if the upload broke off: the service then refuses the bundle as too short."""
    try:
        return await asyncio.wait_for(request.content.read(_CHUNK_BYTES), _SILENCE_S)
    except (OSError, web.RequestPayloadError):
        return b""
