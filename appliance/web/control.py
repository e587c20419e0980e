"""Requests to the recorder."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any

import msgspec
from aiohttp import web

from appliance.config import Config
from appliance.feed.requests import MAX_MARK_LETTERS
from appliance.schema.status import StatusMessage
from appliance.signals import InputError
from appliance.web.messages import Done, MarkReply, Relayed
from appliance.web.responses import Json, with_fields


class MarkRequest(msgspec.Struct):
    text: str


class RecorderControl:
    """The routes that start, stop and mark a night, and a client for the recorder's requests."""

    def __init__(self, read_config: Callable[[], Config]) -> None:
        self.read_config = read_config
        self.config = read_config()
        """With the feed that the recorder is thought to use now."""

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/status", self._status),
            *(web.post(f"/api/{name}", self._command) for name in ("start", "stop", "preview")),
            web.post("/api/mark", with_fields(self._mark)),
        ]

    async def request(self, name: str, **fields: Any) -> dict[str, Any]:
        def ask() -> dict[str, Any]:
            with self.config.client(()) as client:
                return client.request(name, **fields)

        return await asyncio.to_thread(ask)

    def look_for_new_feed(self) -> None:
        """A recorder that has fallen silent may have taken up new settings."""
        with contextlib.suppress(InputError):
            self.config = msgspec.structs.replace(self.config, feed=self.read_config().feed)

    async def mark(self, text: str, duration_s: float = 0.0) -> MarkReply:
        reply = await self.request("mark", text=text, duration_s=duration_s)
        return msgspec.convert(reply, MarkReply)

    async def _status(self, _request: web.Request) -> Json[Relayed[StatusMessage]]:
        return Json(Relayed(await self.request("status")))

    async def _command(self, request: web.Request) -> Json[Done]:
        await self.request(request.path.removeprefix("/api/"))
        return Json(Done())

    async def _mark(self, _request: web.Request, fields: MarkRequest) -> Json[MarkReply]:
        text = fields.text.strip()
        if not 0 < len(text) <= MAX_MARK_LETTERS:
            raise InputError(f"the note has {len(text)} characters; write 1 to {MAX_MARK_LETTERS}")
        return Json(await self.mark(text))
