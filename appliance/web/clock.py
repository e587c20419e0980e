"""Sets the box's clock to that of the phone or computer which shows the page."""

from __future__ import annotations

import asyncio

import msgspec
from aiohttp import web

from appliance.updates import client
from appliance.web.access.middleware import AccessMiddleware
from appliance.web.messages import Done
from appliance.web.responses import Json, with_fields


class ClockRequest(msgspec.Struct):
    unix_s: float


class ClockRoutes:
    def __init__(self, access: AccessMiddleware) -> None:
        self._access = access

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/api/clock", with_fields(self._set))]

    async def _set(self, request: web.Request, fields: ClockRequest) -> Json[Done]:
        await asyncio.to_thread(client.set_clock, fields.unix_s)
        self._access.renew_login(request)  # A step of weeks would end it.
        return Json(Done())
