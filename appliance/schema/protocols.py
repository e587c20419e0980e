"""A protocol's marks, and its outcome as `protocol.json`, the summary and the page have it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, TypeAlias

import msgspec

from appliance.schema.base import Section
from appliance.schema.hemoglobin import Chromophores, EventAverage
from appliance.schema.respiration import CalmIndices
from appliance.signals import Mark

_BROKEN_OFF = " broken off"
_SHORTEST_BLOCK_S = 0.1


def broken_off(name: str) -> str:
    """The text of the mark that ends a protocol early."""
    return name + _BROKEN_OFF


def as_performed(marks: Iterable[Mark]) -> list[Mark]:
    """The marks in the order of time, with each block that was broken off cut to its true length.

    A block is marked as it begins, when only its planned length is known.
    """
    result, latest = sorted(marks, key=lambda mark: mark.onset_s), dict[str, int]()
    for index, mark in enumerate(result):
        if mark.duration_s:
            latest[broken_off(mark.text)] = index
        elif mark.text in latest:
            block = result[place := latest.pop(mark.text)]
            done_s = max(round(mark.onset_s - block.onset_s, 3), _SHORTEST_BLOCK_S)
            result[place] = replace(block, duration_s=min(block.duration_s, done_s))
    return result


class SiteResponse(Chromophores[EventAverage]):
    """One site's rise of HbO, and its block average. With too little signal the rise is None."""

    responds: Annotated[bool, "Whether the rise is both significant and large enough"]
    rise_um: Annotated[float | None, "The fitted rise of HbO"]
    low_um: Annotated[float | None, "The lower end of its 95 % interval"]
    high_um: Annotated[float | None, "The upper end"]
    p: Annotated[float | None, "The one-sided p of the rise"]


class BlockOutcome(msgspec.Struct, kw_only=True, omit_defaults=True):
    """The outcome of a protocol in which HbO should rise during marked blocks."""

    mark: Annotated[str, "The text of the blocks' marks"]
    passed: Annotated[bool, "Whether any site responds"]
    sentence: Annotated[str, "The outcome in words"]
    best_site: Annotated[str | None, "The site with the clearest rise"]
    blocks: Annotated[int, "The number of blocks"] = 0
    duration_s: Annotated[float, "Their median length"] = 0.0
    time_s: Annotated[Sequence[int], "The times of the block average, from a block's start"] = ()
    sites: Annotated[dict[str, SiteResponse], "By site; empty without light"]
    simulated: Annotated[bool, "Whether the person was simulated"] = False
    start: Annotated[str | None, "Local time of the first block, ISO 8601"] = None


class RestOutcome(msgspec.Struct, kw_only=True, omit_defaults=True):
    """The outcome of the rest protocol."""

    mark: Annotated[str, "The text of the session's mark"]
    passed: Annotated[bool, "Whether breathing could be correlated with the EEG"]
    sentence: Annotated[str, "The outcome in words"]
    calm: Annotated[CalmIndices, "The relaxation indices of the session"]
    simulated: Annotated[bool, "Whether the person was simulated"] = False
    start: Annotated[str | None, "Local time of the session's start, ISO 8601"] = None


ProtocolOutcome: TypeAlias = BlockOutcome | RestOutcome


class ProtocolRun(msgspec.Struct, kw_only=True):
    """One run of a protocol in a recording."""

    name: Annotated[str, "arithmetic, squat or rest"]
    onset_s: Annotated[float, "When its first block began"]
    start: Annotated[str | None, "The same in local time, ISO 8601"]
    blocks: Annotated[int, "How many blocks were done to their end"]
    passed: Annotated[bool | None, "None if it was not judged, as when it was broken off"]
    sentence: Annotated[str, "The outcome in words"]


class ProtocolsSection(Section, kw_only=True):
    """The protocols that were run during the recording."""

    section: ClassVar[str] = "protocols"

    runs: Annotated[list[ProtocolRun], "In the order of time"]
