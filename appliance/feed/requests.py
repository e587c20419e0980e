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
    """Answers with the fields of the `status` topic."""


class Info(_Request, frozen=True, tag="info"):
    """Answers with the fields of the `info` topic."""


class StartNight(_Request, frozen=True, tag="start"):
    """Starts a night. The fields say who sleeps in it, in place of the settings' `[study]`."""

    subject: str = ""
    """The code of the person who sleeps."""
    session: str = ""
    """Which of that person's visits it is."""
    condition: str = ""
    """The treatment or group."""
    box: str = ""
    """The box's name."""
    age_years: float | None = None
    """The person's age."""
    sex: str = ""
    """female, male or other."""


class StopNight(_Request, frozen=True, tag="stop"):
    """Ends the night."""


class Preview(_Request, frozen=True, tag="preview"):
    """Between nights, lights the probe and publishes `quality` and `hemoglobin` for 2 minutes."""


class Reload(_Request, frozen=True, tag="reload"):
    """Reads the config file again, as soon as no night is being recorded."""


class AddMark(_Request, frozen=True, tag="mark"):
    """Puts a mark into the night, and answers with its `onset_s`."""

    text: Annotated[str, msgspec.Meta(pattern=r"\S", max_length=MAX_MARK_LETTERS)]
    """What to note, in up to 1,000 characters."""
    duration_s: Annotated[float, msgspec.Meta(ge=0, le=86_400)] = 0.0
    """How long it lasts."""
    onset_s: Annotated[float, msgspec.Meta(ge=0)] | None = None
    """When it begins on the sample clock, up to 10 s ahead. The default is the present."""


class CatchUp(_Request, frozen=True, tag="catch_up"):
    """Answers with some of a topic's kept `messages`, and the `next_seq` to ask for."""

    topic: str
    """The topic's name."""
    first_seq: _Count = 0
    """The `seq` of the first message that is wanted."""


class ListNights(_Request, frozen=True, tag="nights"):
    """Answers with the next few stored `nights` and their files, for `somnobox nights fetch`."""

    after: str = ""
    """Lists the nights whose names come after this one."""


class ReadNight(_Request, frozen=True, tag="night_file"):
    """Answers with 512 KiB of a night's file as `data` in Base64, its `sha256` and the `state`."""

    night: str
    """The night's name."""
    file: str
    """The file's name."""
    offset: Annotated[int, msgspec.Meta(ge=0, le=2**50)] = 0
    """The first byte that is wanted."""
    have_sha256: str = ""
    """The hash of the block that the client has. If it matches, `data` is null."""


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
