"""`somnobox listen`: print the feed."""

import sys
from collections.abc import Callable
from typing import Annotated

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.options import ClientFlags
from appliance.cli.summary_text import clock, printable
from appliance.feed import Client, Message
from appliance.schema.base import to_json
from appliance.schema.catalog import ENVELOPE, TOPICS, find_topic
from appliance.schema.info import InfoMessage
from appliance.schema.plugins import TOPIC_PREFIX, installed_plugins
from appliance.schema.staging import StageMessage
from appliance.schema.status import StatusMessage

EXAMPLE = "somnobox listen --topic stage --topic event"
_READABLE_TOPICS = ("info", "status", "stage", "event")
_HINT_AFTER_S = 3.0
_LINE_WIDTH = 110


class Options(msgspec.Struct, kw_only=True):
    endpoint: Annotated[
        str | None, Flag("the same as --feed", "ENDPOINT", positional=True, nargs="?")
    ] = None
    topic: Annotated[
        list[str] | None,
        Flag(
            f"one of {', '.join(TOPICS)}, plugin.NAME; may be repeated "
            f"(default: all as JSON, and {', '.join(_READABLE_TOPICS)} on a terminal)",
            "T",
            str.lower,
            repeat="append",
        ),
    ] = None
    json: Annotated[bool, Flag("JSON lines, also on a terminal")] = False
    no_catch_up: Annotated[bool, Flag("leave out earlier results")] = False
    until_end: Annotated[bool, Flag("stop when the night is finished")] = False
    box: ClientFlags


def run(options: Options) -> int:
    options.box.feed = options.endpoint or options.box.feed
    readable = sys.stdout.isatty() and not options.json
    every = (
        *TOPICS,
        *(name for p in installed_plugins() if find_topic(name := TOPIC_PREFIX + p.name)),
    )
    topics = options.topic or (_READABLE_TOPICS if readable else every)
    catch_up = not options.no_catch_up
    with options.box.connect({*topics, "status"}, catch_up=catch_up) as client:
        line = Readable() if readable else json_line
        try:
            _print(client, set(topics), line, options.until_end, bool(options.box.key))
        except KeyboardInterrupt:
            return 0
    return 0


def _print(
    client: Client, topics: set[str], line: Callable[[Message], str], stop: bool, has_key: bool
) -> None:
    message = client.receive(_HINT_AFTER_S)
    if not message:
        hint = " A key works only if its feed is shared; if it is not, give none." * has_key
        print(f"Waiting for the box. Is 'somnobox run' running there?{hint}", file=sys.stderr)
    has_seen_night = is_over = False
    while message := message or client.receive(0 if is_over else None):
        if message.topic in topics and (text := line(message)):
            print(text, flush=True)
        if stop and (status := message.decode(StatusMessage)):
            has_seen_night |= status.state in ("recording", "finishing")
            is_over |= status.state == "stopped"
            is_over |= has_seen_night and status.state == "waiting"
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
        if info := message.decode(InfoMessage):
            labels = ", ".join(channel.label for channel in info.channels)
            return f"{info.board} ({info.source}): {labels}" if labels else "no board"
        if status := message.decode(StatusMessage):
            return " ".join([f"{status.state}.", *status.warnings])
        if epoch := message.decode(StageMessage):
            shares = (
                f"{name} {p:.0%}" for name, p in epoch.probabilities.items() if p and p >= 0.05
            )
            return f"{epoch.stage:<2}  {'  '.join(shares)}"
        fields = {k: v for k, v in message.fields.items() if k not in (*ENVELOPE, "missing")}
        return " ".join(f"{name}={_short(value)}" for name, value in fields.items())[:_LINE_WIDTH]


def _short(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_short, value))
    return f"{value:.3g}" if isinstance(value, float) else "-" if value is None else str(value)
