"""The checks that every request passes: its Host, its Origin and its login."""

from __future__ import annotations

import asyncio
import ipaddress
import math
import re
import socket

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from appliance.config import Config
from appliance.web.access.logins import LOGIN_LASTS_S, Attempts, Logins
from appliance.web.access.password import Password
from appliance.web.messages import Done
from appliance.web.responses import Json, Refusal, body, with_fields

OPEN_PATHS = frozenset(
    ("/login", "/api/login", "/static/login.js", "/static/base.css", "/static/icon.svg")
)
# Nobody can register these, so a stranger's page cannot be served under them.
_HOME_DOMAINS = ("", ".local", ".lan", ".home", ".home.arpa", ".internal", ".localdomain")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?", re.ASCII)


class LoginRequest(msgspec.Struct):
    password: str


class PasswordChange(msgspec.Struct):
    new: str
    current: str = ""


class AccessMiddleware:
    """Checks each request, and has the routes of the login and the password."""

    def __init__(self, config: Config) -> None:
        self.password = Password(config.state_folder)
        self._names = {name.lower().rstrip(".") for name in config.web.names}
        self._logins = Logins(config.state_folder, self.password)
        self._attempts = Attempts()
        self._hashing = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/login", self._log_in),
            web.post("/api/logout", self._log_out),
            web.post("/api/password", with_fields(self._change_password)),
        ]

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "").lower()
        if not self._is_our_host(host):
            raise Refusal(
                403,
                "the page does not answer to this name; set a password, and add the name to "
                "[web] names",
            )
        origin = request.headers.get("Origin", f"http://{host}").lower()
        is_foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        is_page = request.path in ("/", "/login")
        if origin not in (f"http://{host}", f"https://{host}") or (is_foreign and not is_page):
            raise Refusal(403, "this request came from another site; open the box's own page")
        if self.admits(request) or (self.password.is_set and request.path in OPEN_PATHS):
            return await handler(request)
        if not self.password.is_set:
            raise Refusal(403, "the page has no password; set one on the box")
        if is_page:
            raise web.HTTPSeeOther("/login")
        raise Refusal(401, "log in first")

    def admits(self, request: web.Request) -> bool:
        if not self.password.is_set:
            address = _address(request.remote or "")
            return bool(address and address.is_loopback)
        return self._logins.holds(request.cookies.get(_cookie(request), ""), request.secure)

    def renew_login(self, request: web.Request) -> None:
        if self.password.is_set:
            self._logins.renew(request.cookies.get(_cookie(request), ""), request.secure)

    def _is_our_host(self, host: str) -> bool:
        """A stranger's name that was pointed at our address would make their page our origin."""
        if not (match := _HOST.fullmatch(host)):
            return False
        name = match[1] or match[2]
        address = _address(name)
        if name == "localhost" or (address and address.is_loopback):
            return True
        own = socket.gethostname().lower()
        names = {own, *(own.partition(".")[0] + domain for domain in _HOME_DOMAINS), *self._names}
        return self.password.is_set and (address is not None or name in names)

    async def _verify(self, request: web.Request, password: str) -> None:
        who = request.remote or ""
        if wait_s := self._attempts.admit(who):
            raise Refusal(
                429,
                f"too many wrong passwords; try again in {math.ceil(wait_s / 60)} min",
                {"Retry-After": str(math.ceil(wait_s))},
            )
        async with self._hashing:
            if not await asyncio.to_thread(self.password.matches, password):
                raise Refusal(403, "that is not the password")
        self._attempts.forgive(who)

    async def _log_in(self, request: web.Request) -> Json[Done]:
        if not self.password.is_set:
            return Json(Done())
        await self._verify(request, (await body(request, LoginRequest)).password)
        return self._begin_login(request)

    async def _log_out(self, request: web.Request) -> Json[Done]:
        if self.password.is_set:
            self._logins.end(request.cookies[_cookie(request)], request.secure)
        response = Json(Done())
        response.del_cookie(_cookie(request))
        return response

    async def _change_password(self, request: web.Request, fields: PasswordChange) -> Json[Done]:
        if self.password.is_set:
            await self._verify(request, fields.current)
        async with self._hashing:
            await asyncio.to_thread(self.password.change, fields.new)
        return self._begin_login(request)

    def _begin_login(self, request: web.Request) -> Json[Done]:
        response = Json(Done())
        response.set_cookie(
            _cookie(request),
            self._logins.begin(request.secure),
            max_age=LOGIN_LASTS_S,
            httponly=True,
            samesite="Strict",
            secure=request.secure,
        )
        return response


def _cookie(request: web.Request) -> str:
    """A browser lets no plain page replace a secure cookie, so each has its own name."""
    return "somnobox_tls" if request.secure else "somnobox"


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None
