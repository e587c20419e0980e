"""`somnobox mark`: put a note into the night."""

from __future__ import annotations

import argparse

from appliance.cli import options
from appliance.cli.summary_text import clock
from appliance.feed.requests import MAX_MARK_LETTERS
from appliance.signals import InputError

EXAMPLE = "somnobox mark lights off"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "words", nargs="+", metavar="TEXT", help="'lights off' and 'lights on' set the time in bed"
    )
    parser.add_argument(
        "--duration", type=options.number, default=0.0, metavar="S", help="how long it lasts"
    )
    options.add_client(parser)


def run(arguments: argparse.Namespace) -> int:
    text = " ".join(arguments.words).encode(errors="replace").decode()
    if not text.strip() or len(text) > MAX_MARK_LETTERS:
        raise InputError(f"the mark has {len(text.strip())} letters; give 1 to {MAX_MARK_LETTERS}")
    with options.client_from(arguments) as client:
        print(f"Marked at {clock(client.mark(text, arguments.duration))}.")
    return 0
