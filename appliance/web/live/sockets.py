"""The live socket. Each browser is sent what has changed, so a slow one builds up no queue."""

from __future__ import annotations

import asyncio
import contextlib
import time
from typing import Any

import msgspec
from aiohttp import WSCloseCode, web

from appliance.feed import Message
from appliance.schema.base import to_json
from appliance.web.access.middleware import AccessMiddleware
from appliance.web.live.live_trends import LiveTrends
from appliance.web.live.protocols import ProtocolRunner
from appliance.web.live.relay import Relay, for_page
from appliance.web.responses import Refusal

MAX_SOCKETS = 32
_TURN_S, _DIGEST_EVERY_S, _BEAT_S, _PING_S = 0.1, 0.5, 1.0, 20.0
_MAX_WISH_BYTES = 1024


class _ViewRequest(msgspec.Struct, frozen=True):
    """`live` asks for traces, maps and the night so far, with the spectra of `channel`."""

    live: bool = False
    channel: str = ""


class _Viewer:
    """What one browser has been sent."""

    def __init__(self, relay: Relay, leader: ProtocolRunner) -> None:
        self._relay, self._leader = relay, leader
        self._latest: dict[str, Message] = {}
        self._protocol: object = self
        self.wish_for(_ViewRequest())

    def wish_for(self, wish: _ViewRequest) -> None:
        self._wish = wish
        self._digest: LiveTrends | None = None
        self._revision, self._digest_at = 0, 0.0
        readers = self._relay.signal_readers
        if self not in readers:
            self._stretch = self._relay.stretches[-1][0] if self._relay.stretches else 0
        (readers.add if wish.live else readers.discard)(self)

    def news(self) -> dict[str, Any]:
        relay, news = self._relay, dict[str, Any]()
        changed = {
            name: message
            for name, message in relay.latest.items()
            if message is not self._latest.get(name) and (self._wish.live or name != "map")
        }
        if changed:
            self._latest |= changed
            news["latest"] = {name: for_page(message) for name, message in changed.items()}
        if self._leader.shown != self._protocol:
            news["protocol"] = self._protocol = self._leader.shown
        return news | self._live_news() if self._wish.live else news

    def _live_news(self) -> dict[str, Any]:
        news, digest = dict[str, Any](), self._relay.digest
        if fresh := [pair for pair in self._relay.stretches if pair[0] > self._stretch]:
            self._stretch, news["signals"] = fresh[-1][0], [stretch for _, stretch in fresh]
        is_due = time.monotonic() - self._digest_at >= _DIGEST_EVERY_S
        if digest is not self._digest or (is_due and digest.revision != self._revision):
            known = self._revision if digest is self._digest else 0
            news["digest"] = digest.since(known, self._wish.channel)
            self._digest, self._revision = digest, digest.revision
            self._digest_at = time.monotonic()
        return news


class Sockets:
    def __init__(self, gate: AccessMiddleware, relay: Relay, leader: ProtocolRunner) -> None:
        self._gate, self._relay, self._leader = gate, relay, leader
        self._open: set[web.WebSocketResponse] = set()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/live", self._serve)]

    async def close(self) -> None:
        await asyncio.gather(*(each.close(code=WSCloseCode.GOING_AWAY) for each in self._open))

    async def _serve(self, request: web.Request) -> web.StreamResponse:
        if len(self._open) >= MAX_SOCKETS:
            raise Refusal(503, f"{MAX_SOCKETS} pages are open already; close one")
        socket = web.WebSocketResponse(
            timeout=1, heartbeat=_PING_S, compress=False, max_msg_size=_MAX_WISH_BYTES
        )
        await socket.prepare(request)
        self._open.add(socket)
        viewer = _Viewer(self._relay, self._leader)
        sender = asyncio.create_task(self._send(request, socket, viewer))
        try:
            async for frame in socket:
                viewer.wish_for(msgspec.json.decode(frame.data, type=_ViewRequest))
        except (ValueError, TypeError):
            await socket.close(code=WSCloseCode.UNSUPPORTED_DATA)
        finally:
            sender.cancel()
            viewer.wish_for(_ViewRequest())
            self._open.discard(socket)
        return socket

    async def _send(
        self, request: web.Request, socket: web.WebSocketResponse, viewer: _Viewer
    ) -> None:
        sent_at = 0.0
        with contextlib.suppress(ConnectionError):
            while self._gate.admits(request):
                news = viewer.news()
                if news or time.monotonic() - sent_at >= _BEAT_S:
                    sent_at = time.monotonic()
                    news["answering"] = self._relay.status is not None
                    await socket.send_str(to_json(news).decode())
                await asyncio.sleep(_TURN_S)
            await socket.close(code=WSCloseCode.POLICY_VIOLATION)
