"""JSON in and out. Whatever goes wrong is answered as `{"error": "the cause; the remedy"}`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from appliance.feed import NoAnswerError, RefusedError
from appliance.schema.base import to_json
from appliance.signals import InputError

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
    def __init__(self, status: int, text: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(text)
        self.status, self.headers = status, headers


def answer(
    value: object, status: int = 200, headers: Mapping[str, str] | None = None
) -> web.Response:
    return web.Response(
        body=to_json(value), status=status, headers=headers, content_type="application/json"
    )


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
        return answer({"error": str(error)}, error.status, error.headers)
    except NoAnswerError:
        return answer({"error": "the recorder does not answer; check that it is running"}, 503)
    except InputError as error:
        return answer({"error": str(error)}, 409 if isinstance(error, RefusedError) else 400)
    except OSError as error:
        cause = error.strerror or type(error).__name__
        return answer({"error": f"{cause}; check the box's free space and file rights"}, 500)


async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
