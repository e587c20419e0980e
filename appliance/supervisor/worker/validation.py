"""Checks of what an analyzer returns, before it reaches the feed or the results' files."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any

import msgspec
import numpy as np

from appliance.analysis.base import AnalyzerOutput, OutputPart
from appliance.feed import messages
from appliance.feed.messages import Payload
from appliance.schema import catalog
from appliance.schema.base import to_json
from appliance.schema.quality import QualityMessage
from appliance.signals import LiveResult, Stage, Table

MAX_BYTES_AT_ONCE = 2**20
MAX_BYTES_PER_S = 2**17
"""Twice what a map in every second takes."""
_TABLE_NAME = re.compile(r"\w[\w-]{0,99}", re.ASCII)
_STAGE_COLUMNS = ("stage", "scorer_stage", "corrected_stage")
_Sentence = Annotated[str, msgspec.Meta(max_length=1000, pattern=r"\A[^\x00\r\n]*\Z")]


class _Fields(msgspec.Struct):
    """Any JSON object."""


class _QualityProblems(msgspec.Struct):
    """What the supervisor reads of `quality`, and repeats in each `status`."""

    problems: Annotated[list[_Sentence], msgspec.Meta(max_length=32)]


def encode_results(results: Sequence[LiveResult], span_s: float) -> list[Payload]:
    """One call's results, ready to be published."""
    payloads, room = [], MAX_BYTES_AT_ONCE + MAX_BYTES_PER_S * span_s
    for result in results:
        topic = result.topic
        if not catalog.find_topic(topic) or topic in catalog.RECORDER_TOPICS:
            raise ValueError(f"{topic!r} is not a topic for analyzers")
        if not math.isfinite(result.time_s):
            raise ValueError(f"its result on {topic} has no time")
        if taken := sorted(result.fields.keys() & catalog.RESERVED_FIELDS):
            raise ValueError(f"the field {taken[0]} of {topic} is the feed's own")
        if result.array is not None and result.array.size > MAX_BYTES_AT_ONCE / 4:
            raise ValueError(f"its array on {topic} is too large")
        payload = messages.encode(result)
        size = len(payload.fields) + len(payload.array or b"")
        room -= size
        if size > MAX_BYTES_AT_ONCE or room < 0:
            raise ValueError(f"its results on {topic} are too large")
        is_quality = topic == QualityMessage.topic.name
        msgspec.json.decode(payload.fields, type=_QualityProblems if is_quality else _Fields)
        payloads.append(payload)
    return payloads


def check_output(output: AnalyzerOutput) -> None:
    """Raises if it could not be merged with the other analyzers' outputs, and saved."""
    if not all(isinstance(part, OutputPart) for part in output.parts):
        raise TypeError("it gave something that is neither a table nor a summary section")
    summary = msgspec.json.decode(to_json(output.summary), type=dict[str, dict[str, Any]])
    if taken := min(summary.keys() & catalog.RECORDER_KEYS, default=None):
        raise ValueError(f"{taken} in the summary is not an analyzer's to give")
    to_json(msgspec.convert(output.warnings, list[str]))
    for name, table in output.tables.items():
        if not _TABLE_NAME.fullmatch(name):
            raise ValueError(f"{name!r} cannot be a table's name")
        _check_table(name, table)


def _check_table(name: str, table: Table) -> None:
    for column, values in table.items():
        is_column = isinstance(values, np.ndarray) and values.ndim == 1
        if not (isinstance(column, str) and is_column and values.dtype.kind in "biufOU"):
            raise TypeError(f"{column!r} of {name} is not a named column of numbers or text")
        # Text that is not Unicode raises here, and not while the files are written.
        "".join({column, *map(str, values if values.dtype.kind in "OU" else ())}).encode()
    if len({len(values) for values in table.values()}) != 1:
        raise ValueError(f"{name} needs columns of one length")
    if name in ("epochs", "events") and not np.isfinite(table.get("onset_s", np.nan)).all():
        raise ValueError(f"{name} needs an onset_s in every row")
    if name == "epochs":
        if (table["onset_s"] < 0).any():
            raise ValueError("an epoch begins before the recording")
        for column in table.keys() & _STAGE_COLUMNS:
            if not set(table[column]) <= {"", *Stage}:
                raise ValueError(f"{column} of epochs holds something that is not a stage")
