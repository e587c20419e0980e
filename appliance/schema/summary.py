"""The top level of `summary.json`, and its `recording` section.

The top level is three groups of keys, in the order in which they are written. The analyzers'
sections lie between them.
"""

from __future__ import annotations

from collections.abc import Mapping, MutableMapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

import msgspec
from msgspec import UNSET, UnsetType

from appliance.schema.base import Section, to_json
from appliance.signals import InputError, Mark

StoredSettings: TypeAlias = dict[str, Any]
"""Settings as JSON, perhaps another release's. `config.stored` checks them."""
ColumnType: TypeAlias = Literal["float", "integer", "bool", "text"]


class TopLevel(msgspec.Struct, kw_only=True):
    """Some of the summary's own keys."""

    @classmethod
    def read(cls, summary: Mapping[str, Any]) -> Self:
        """These keys of a summary in its public form."""
        try:
            return msgspec.convert(summary, cls)
        except msgspec.ValidationError as error:
            raise InputError(
                f"the summary is damaged ({error}); run 'somnobox analyze' again"
            ) from None

    def write(self, summary: MutableMapping[str, Any]) -> None:
        """Set these keys in a summary in its public form."""
        summary.update(msgspec.json.decode(to_json(self)))


class Summary(TopLevel, kw_only=True):
    """Which recording was analyzed, and how."""

    format_version: Annotated[int, "The night format"] = 1
    software: Annotated[str, "The release that made the results"] = ""
    name: Annotated[str, "The night's folder, or the file"]
    source: Annotated[str, "board, lsl, simulated, replay or file"]
    start: Annotated[str | None, "Local time of the first sample, ISO 8601"]
    start_unsure: Annotated[bool | UnsetType, "Whether nothing had set the box's clock"] = UNSET
    duration_s: Annotated[float, "The recording's length"]
    channels: Annotated[list[str], "The channels' labels"] = []
    marks: Annotated[list[Mark], "Notes, cues and annotations"] = []
    notes: Annotated[list[str], "What the reader chose or worked around"] = []
    warnings: Annotated[list[str], "What limits the results"] = []
    analyzers: Annotated[list[str], "The analyzers that finished"] = []
    settings: Annotated[StoredSettings, "The analysis settings that 0.1.0 knows"] = {}
    newer_settings: Annotated[StoredSettings | UnsetType, "The others, if any"] = UNSET


class StageSource(TopLevel, kw_only=True):
    """Whose stages the figures go by."""

    scored_by: Annotated[str, "somnobox or scorer"] = "somnobox"
    corrected_epochs: Annotated[int, "How many epochs a person has corrected"] = 0
    scorer: Annotated[str | UnsetType, "The scorer's name, if there is a scoring"] = UNSET


class FromStages(msgspec.Struct):
    """What depends on the stages, and is computed again after a correction."""

    tables: list[str]
    """The tables' names."""
    figures: dict[str, list[str]]
    """The keys of each section."""
    warnings: list[str]
    """The warnings."""


class Contents(TopLevel, kw_only=True):
    """What the results consist of."""

    tables: Annotated[list[str], "The tables' names"] = []
    from_stages: Annotated[FromStages, "What a correction changes"] = msgspec.field(
        default_factory=lambda: FromStages([], {}, [])
    )
    column_types: Annotated[
        dict[str, dict[str, ColumnType]] | UnsetType, "Of each plug-in's table, by column"
    ] = UNSET


TOP_LEVEL: tuple[type[TopLevel], ...] = (Summary, StageSource, Contents)


class RecordingSection(Section, kw_only=True):
    """How the recording went. A signal file apart from its night tells only its gaps."""

    section: ClassVar[str] = "recording"

    board: Annotated[str | UnsetType, "The board's name"] = UNSET
    measured_rate_hz: Annotated[float | UnsetType | None, "The true sample rate"] = UNSET
    end_reason: Annotated[str | UnsetType | None, "Why the night ended"] = UNSET
    gaps: Annotated[int, "How many spans have no signal"] = 0
    gap_s: Annotated[float, "Their total length"] = 0
