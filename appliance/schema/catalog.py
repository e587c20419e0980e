"""Every built-in topic, table and summary section, gathered from the declarations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, TypeVar

import msgspec

from appliance.schema import (
    apnea,
    events,
    heart,
    hemoglobin,
    info,
    marks,
    protocols,
    quality,
    raw,
    respiration,
    sleep,
    sound,
    spectrum,
    staging,
    status,
    summary,
)
from appliance.schema.base import Columns, Section, Topic, TopicMessage, declared_in
from appliance.schema.plugins import NAME, TOPIC_PREFIX, plugin_topic

FEED_VERSION = 1


class Envelope(msgspec.Struct):
    """The fields that every message begins with."""

    version: Annotated[int, "The feed's version, which is 1"]
    night: Annotated[str | None, "The name of the night's folder; null between nights"]
    run: Annotated[str, "An id that is new each time the recorder starts"]
    seq: Annotated[int, "Counts from 0 for each topic and run, so that a loss shows"]
    time_s: Annotated[float, "The start of what the message describes, on the sample clock"]


class ArrayFields(msgspec.Struct):
    """The fields that describe a message's array."""

    shape: Annotated[list[int], "The array's rows, then its columns"]
    missing: Annotated[
        list[tuple[int, int]],
        "Spans `[first, stop)` of the flattened array that hold 0, not signal",
    ]


ENVELOPE = Envelope.__struct_fields__
ARRAY_FIELDS = ArrayFields.__struct_fields__
BASE64_FIELD = "array_base64"
"""Carries the array where a message has to be JSON alone."""
RESERVED_FIELDS = frozenset((*ENVELOPE, *ARRAY_FIELDS, BASE64_FIELD))

# In the manual's order.
_RECORDER_SCHEMAS = (info, status, marks, sound, raw, summary, protocols)
_ANALYZER_SCHEMAS = (
    hemoglobin,
    staging,
    sleep,
    events,
    spectrum,
    heart,
    respiration,
    apnea,
    quality,
)
_Declared = TypeVar("_Declared")


def _by_name(
    base: type[_Declared], name: Callable[[type[_Declared]], str]
) -> dict[str, list[type[_Declared]]]:
    found: dict[str, list[type[_Declared]]] = {}
    for module in (*_RECORDER_SCHEMAS, *_ANALYZER_SCHEMAS):
        for kind in declared_in(module, base):
            found.setdefault(name(kind), []).append(kind)
    return found


def _sent(kinds: list[type[TopicMessage]]) -> list[type[TopicMessage]]:
    """The tagged kinds, or else the first: any other is a reader's view of it."""
    return [kind for kind in kinds if kind.tag()] or kinds[:1]


MESSAGES = {
    name: _sent(kinds) for name, kinds in _by_name(TopicMessage, lambda m: m.topic.name).items()
}
"""The kinds of message on each topic."""
TOPICS = {name: kinds[0].topic for name, kinds in MESSAGES.items()}
RECORDER_TOPICS = frozenset(
    kind.topic.name for module in _RECORDER_SCHEMAS for kind in declared_in(module, TopicMessage)
)
TABLES = _by_name(Columns, lambda columns: columns.table)
"""The declarations that share each table of a recording's results."""
SECTIONS = _by_name(Section, lambda section: section.section)
RECORDER_KEYS = frozenset(
    [key for keys in summary.TOP_LEVEL for key in keys.__struct_encode_fields__]
    + [summary.RecordingSection.section, "integrity", "summary_crc32"]
)
"""The keys of the summary that are no analyzer's."""
SUMMARY_KEYS = RECORDER_KEYS | SECTIONS.keys()


def find_topic(name: str) -> Topic | None:
    """A built-in topic, or a plug-in's. The latter need not be installed on this computer."""
    plugin = name.removeprefix(TOPIC_PREFIX)
    return plugin_topic(plugin) if plugin != name and NAME.fullmatch(plugin) else TOPICS.get(name)
