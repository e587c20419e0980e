"""`somnobox mark`: put a note into the night."""

from typing import Annotated

import msgspec

from appliance.cli.flags import Flag, not_negative
from appliance.cli.options import ClientFlags
from appliance.cli.summary_text import clock
from appliance.feed.requests import MAX_MARK_LETTERS
from appliance.signals import InputError

EXAMPLE = "somnobox mark lights off"


class Options(msgspec.Struct, kw_only=True):
    words: Annotated[
        list[str],
        Flag(
            "'lights off' and 'lights on' set the time in bed", "TEXT", positional=True, nargs="+"
        ),
    ]
    duration: Annotated[float, Flag("how long it lasts", "S", not_negative)] = 0.0
    onset: Annotated[
        float | None,
        Flag("when it began, from the night's start (default: now)", "S", not_negative),
    ] = None
    box: ClientFlags


def run(options: Options) -> int:
    text = " ".join(options.words).encode(errors="replace").decode()
    if not text.strip() or len(text) > MAX_MARK_LETTERS:
        raise InputError(f"the mark has {len(text.strip())} letters; give 1 to {MAX_MARK_LETTERS}")
    with options.box.connect() as client:
        print(f"Marked at {clock(client.mark(text, options.duration, options.onset))}.")
    return 0
