"""The live socket. Each browser is sent what has changed, so a slow one builds up no queue."""

from __future__ import annotations

import asyncio
import contextlib
import time

import msgspec
from aiohttp import WSCloseCode, web

from appliance.feed import Message
from appliance.schema.base import to_json
from appliance.web.access.middleware import AccessMiddleware
from appliance.web.live.live_trends import LiveTrends
from appliance.web.live.protocols import ProtocolRunner
from appliance.web.live.relay import Relay, for_page
from appliance.web.messages import LiveUpdate, Subscription
from appliance.web.responses import Refusal

MAX_SOCKETS = 32
_POLL_S, _TRENDS_EVERY_S, _KEEPALIVE_S, _PING_S = 0.1, 0.5, 1.0, 20.0
_MAX_SUBSCRIPTION_BYTES = 1024


class _Viewer:
    """What one browser has been sent."""

    def __init__(self, relay: Relay, runner: ProtocolRunner) -> None:
        self._relay, self._runner = relay, runner
        self._latest: dict[str, Message] = {}
        self._protocol: object = self
        self.subscribe(Subscription())

    def subscribe(self, subscription: Subscription) -> None:
        self._subscription = subscription
        self._trends: LiveTrends | None = None
        self._revision, self._trends_at = 0, 0.0
        readers = self._relay.signal_readers
        if self not in readers:
            self._block = self._relay.blocks[-1][0] if self._relay.blocks else 0
        (readers.add if subscription.live else readers.discard)(self)

    def changes(self) -> LiveUpdate:
        """What has changed since the last call."""
        relay = self._relay
        update = LiveUpdate(answering=relay.status is not None)
        changed = {
            name: message
            for name, message in relay.latest.items()
            if message is not self._latest.get(name) and (self._subscription.live or name != "map")
        }
        if changed:
            self._latest |= changed
            update.latest = for_page(changed)
        if self._runner.progress != self._protocol:
            update.protocol = self._protocol = self._runner.progress
        if self._subscription.live:
            self._add_signals_and_trends(update)
        return update

    def _add_signals_and_trends(self, update: LiveUpdate) -> None:
        trends = self._relay.trends
        if fresh := [pair for pair in self._relay.blocks if pair[0] > self._block]:
            self._block, update.signals = fresh[-1][0], [block for _, block in fresh]
        is_due = time.monotonic() - self._trends_at >= _TRENDS_EVERY_S
        if trends is not self._trends or (is_due and trends.revision != self._revision):
            known = self._revision if trends is self._trends else 0
            update.trends = trends.since(known, self._subscription.channel)
            self._trends, self._revision = trends, trends.revision
            self._trends_at = time.monotonic()


class Sockets:
    """The open live sockets, and their route."""

    def __init__(self, access: AccessMiddleware, relay: Relay, runner: ProtocolRunner) -> None:
        self._access, self._relay, self._runner = access, relay, runner
        self._open: set[web.WebSocketResponse] = set()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/live", self._serve)]

    async def close(self) -> None:
        await asyncio.gather(*(each.close(code=WSCloseCode.GOING_AWAY) for each in self._open))

    async def _serve(self, request: web.Request) -> web.StreamResponse:
        if len(self._open) >= MAX_SOCKETS:
            raise Refusal(503, f"{MAX_SOCKETS} pages are open already; close one")
        socket = web.WebSocketResponse(
            timeout=1, heartbeat=_PING_S, compress=False, max_msg_size=_MAX_SUBSCRIPTION_BYTES
        )
        await socket.prepare(request)
        self._open.add(socket)
        viewer = _Viewer(self._relay, self._runner)
        sender = asyncio.create_task(self._send(request, socket, viewer))
        try:
            async for frame in socket:
                viewer.subscribe(msgspec.json.decode(frame.data, type=Subscription))
        except (ValueError, TypeError):
            await socket.close(code=WSCloseCode.UNSUPPORTED_DATA)
        finally:
            sender.cancel()
            viewer.subscribe(Subscription())
            self._open.discard(socket)
        return socket

    async def _send(
        self, request: web.Request, socket: web.WebSocketResponse, viewer: _Viewer
    ) -> None:
        sent_at = 0.0
        with contextlib.suppress(ConnectionError):
            while self._access.admits(request):
                update = viewer.changes()
                if (
                    update != LiveUpdate(update.answering)
                    or time.monotonic() - sent_at >= _KEEPALIVE_S
                ):
                    sent_at = time.monotonic()
                    await socket.send_str(to_json(update).decode())
                await asyncio.sleep(_POLL_S)
            await socket.close(code=WSCloseCode.POLICY_VIOLATION)
