"""What a client can ask for: one JSON object, whose `request` names it."""

from __future__ import annotations

from typing import Annotated, TypeAlias

import msgspec

MAX_REQUEST_BYTES = 8192
MAX_MARK_LETTERS = 1000
_Count = Annotated[int, msgspec.Meta(ge=0)]


class _Request(msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag_field="request"):
    pass


class Status(_Request, frozen=True, tag="status"):
    pass


class Info(_Request, frozen=True, tag="info"):
    pass


class StartNight(_Request, frozen=True, tag="start"):
    """The fields say who sleeps in this night, over the settings' `[study]`."""

    subject: str = ""
    session: str = ""
    condition: str = ""
    box: str = ""
    age_years: float | None = None
    sex: str = ""


class StopNight(_Request, frozen=True, tag="stop"):
    pass


class Preview(_Request, frozen=True, tag="preview"):
    """Between nights: light the probe and publish `quality` and `hemoglobin` for a while."""


class Reload(_Request, frozen=True, tag="reload"):
    """Read the config file again, as soon as no night is being recorded."""


class AddMark(_Request, frozen=True, tag="mark"):
    text: Annotated[str, msgspec.Meta(pattern=r"\S", max_length=MAX_MARK_LETTERS)]
    duration_s: Annotated[float, msgspec.Meta(ge=0, le=86_400)] = 0.0
    onset_s: Annotated[float, msgspec.Meta(ge=0)] | None = None
    """On the sample clock. The default is the present."""


class CatchUp(_Request, frozen=True, tag="catch_up"):
    topic: str
    first_seq: _Count = 0


class ListNights(_Request, frozen=True, tag="nights"):
    """The next few stored nights by name, with their files."""

    after: str = ""


class ReadNight(_Request, frozen=True, tag="night_file"):
    """One block of a night's file."""

    night: str
    file: str
    offset: Annotated[int, msgspec.Meta(ge=0, le=2**50)] = 0
    have_sha256: str = ""


Request: TypeAlias = (
    Status
    | Info
    | StartNight
    | StopNight
    | Preview
    | Reload
    | AddMark
    | CatchUp
    | ListNights
    | ReadNight
)
_DECODER: msgspec.json.Decoder[Request] = msgspec.json.Decoder(Request)


def parse(body: bytes) -> Request:
    """The request, or a ValueError that says what is wrong with it."""
    if len(body) > MAX_REQUEST_BYTES:
        raise ValueError(f"a request may have {MAX_REQUEST_BYTES} bytes at most")
    try:
        return _DECODER.decode(body)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"malformed request: {str(error)[:200]}") from None
