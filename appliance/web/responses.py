"""JSON in and out. Whatever goes wrong is answered as `{"error": "the cause; the remedy"}`."""

from __future__ import annotations

import functools
import typing
from collections.abc import Awaitable, Callable, Mapping
from typing import Generic, TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from appliance.feed import NoAnswerError, RefusedError
from appliance.schema.base import to_json
from appliance.signals import InputError
from appliance.web.messages import ErrorReply

MAX_BODY_BYTES = 2**15
_T = TypeVar("_T")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Refusal(InputError):
    """An error that is answered with an HTTP status of its own."""

    def __init__(self, status: int, text: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(text)
        self.status, self.headers = status, headers


class Json(web.Response, Generic[_T]):
    """A JSON reply. A handler's return type declares its route's reply to the page's scripts."""

    def __init__(
        self, value: _T, status: int = 200, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(
            body=to_json(value), status=status, headers=headers, content_type="application/json"
        )


def with_fields(handler: Callable[[web.Request, _T], Awaitable[web.StreamResponse]]) -> Handler:
    """A handler whose parameter `fields` is decoded from a GET's query, or else from the body."""
    kind = typing.get_type_hints(handler)["fields"]

    @functools.wraps(handler)
    async def decoding(request: web.Request) -> web.StreamResponse:
        is_get = request.method in ("GET", "HEAD")
        return await handler(request, query(request, kind) if is_get else await body(request, kind))

    return decoding


async def body(request: web.Request, kind: type[_T]) -> _T:
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (ValueError, RecursionError) as error:
        raise InputError(f"malformed request: {str(error)[:200]}") from None


def query(request: web.Request, kind: type[_T]) -> _T:
    try:
        return msgspec.convert(dict(request.query), kind, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"malformed request: {str(error)[:200]}") from None


@web.middleware
async def explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refusal as error:
        return Json(ErrorReply(str(error)), error.status, error.headers)
    except NoAnswerError:
        return Json(ErrorReply("the recorder does not answer; check that it is running"), 503)
    except InputError as error:
        return Json(ErrorReply(str(error)), 409 if isinstance(error, RefusedError) else 400)
    except OSError as error:
        cause = error.strerror or type(error).__name__
        return Json(ErrorReply(f"{cause}; check the box's free space and file rights"), 500)


async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
