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
from appliance.signals import InputError
from appliance.web.responses import answer, body


class _MarkRequest(msgspec.Struct):
    text: str


class RecorderControl:
    def __init__(self, read_config: Callable[[], Config]) -> None:
        self.read_config = read_config
        self.config = read_config()
        """With the feed that the recorder is thought to use now."""

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/{request:status}", self._pass_on),
            web.post("/api/{request:start|stop|preview}", self._pass_on),
            web.post("/api/mark", self._mark),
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

    async def _pass_on(self, request: web.Request) -> web.Response:
        return answer(await self.request(request.match_info["request"]))

    async def _mark(self, request: web.Request) -> web.Response:
        text = (await body(request, _MarkRequest)).text.strip()
        if not 0 < len(text) <= MAX_MARK_LETTERS:
            raise InputError(f"the note has {len(text)} characters; write 1 to {MAX_MARK_LETTERS}")
        return answer(await self.request("mark", text=text))
