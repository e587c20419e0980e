"""`somnobox listen`: print the feed."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from typing import Any

from appliance.cli import options
from appliance.cli.summary_text import clock, printable
from appliance.feed import Client, Message
from appliance.feed.topics import ENVELOPE, TOPICS
from appliance.schema.base import to_json

EXAMPLE = "somnobox listen --topic stage --topic event"
_READABLE_TOPICS = ("info", "status", "stage", "event")
_HINT_AFTER_S = 3.0
_LINE_WIDTH = 110


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("endpoint", nargs="?", metavar="ENDPOINT", help="the same as --feed")
    parser.add_argument(
        "--topic",
        action="append",
        type=str.lower,
        metavar="T",
        help=f"one of {', '.join(TOPICS)}; may be repeated "
        f"(default: all as JSON, and {', '.join(_READABLE_TOPICS)} on a terminal)",
    )
    parser.add_argument("--json", action="store_true", help="JSON lines, also on a terminal")
    parser.add_argument("--no-catch-up", action="store_true", help="leave out earlier results")
    parser.add_argument("--until-end", action="store_true", help="stop when the night is finished")
    options.add_client(parser)


def run(arguments: argparse.Namespace) -> int:
    arguments.feed = arguments.endpoint or arguments.feed
    readable = sys.stdout.isatty() and not arguments.json
    topics = arguments.topic or (_READABLE_TOPICS if readable else TOPICS)
    catch_up = not arguments.no_catch_up
    with options.client_from(arguments, {*topics, "status"}, catch_up=catch_up) as client:
        line = Readable() if readable else json_line
        try:
            _print(client, set(topics), line, arguments.until_end)
        except KeyboardInterrupt:
            return 0
    return 0


def _print(client: Client, topics: set[str], line: Callable[[Message], str], stop: bool) -> None:
    message = client.receive(_HINT_AFTER_S)
    if not message:
        print("Waiting for the box. Is 'somnobox run' running there?", file=sys.stderr)
    has_seen_night = is_over = False
    while message := message or client.receive(0 if is_over else None):
        if message.topic in topics and (text := line(message)):
            print(text, flush=True)
        if message.topic == "status" and stop:
            has_seen_night |= message["state"] in ("recording", "finishing")
            is_over |= message["state"] == "stopped"
            is_over |= has_seen_night and message["state"] == "waiting"
        message = None


def json_line(message: Message) -> str:
    array = {} if message.array is None else {"array": message.array}
    return to_json({"topic": message.topic, **message.fields, **array}).decode()


class Readable:
    """One short line for each message. A `status` that says nothing new gives none."""

    def __init__(self) -> None:
        self._last_status = ""

    def __call__(self, message: Message) -> str:
        text = self._text(message)
        if message.topic == "status":
            if text == self._last_status:
                return ""
            self._last_status = text
        return printable(f"{clock(message.time_s):>8}  {message.topic:<10}  {text}")

    def _text(self, message: Message) -> str:
        match message.topic:
            case "info":
                labels = ", ".join(channel["label"] for channel in message["channels"])
                return (
                    f"{message['board']} ({message['source']}): {labels}" if labels else "no board"
                )
            case "status":
                return " ".join([f"{message['state']}.", *message["warnings"]])
            case "stage":
                known = {name: p for name, p in (message["probabilities"] or {}).items() if p}
                shares = "  ".join(f"{name} {p:.0%}" for name, p in known.items() if p >= 0.05)
                return f"{message['stage']:<2}  {shares}"
        fields = {k: v for k, v in message.fields.items() if k not in (*ENVELOPE, "missing")}
        return " ".join(f"{name}={_short(value)}" for name, value in fields.items())[:_LINE_WIDTH]


def _short(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_short, value))
    return f"{value:.3g}" if isinstance(value, float) else "-" if value is None else str(value)
