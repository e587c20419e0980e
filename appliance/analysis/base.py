"""The analyzer protocol, and the types that an analyzer takes and returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

from appliance.schema.base import Columns, Section
from appliance.schema.events import EventMessage
from appliance.schema.plugins import PluginColumns, PluginSection
from appliance.signals import Block, Event, LiveResult, Mark, Stage, Table

OutputPart: TypeAlias = Columns | Section | PluginColumns | PluginSection


class AnalyzerError(Exception):
    """An analyzer's failure, already put in a user's words."""


@dataclass(kw_only=True)
class AnalyzerOutput:
    """An analyzer's tables, summary sections and warnings, once the recording has ended.

    A table named `x` is saved as `x.csv`. Several analyzers may give `epochs`, which are joined
    on `onset_s`, and `events`, which are pooled. `results` are the live results that were still
    held back.
    """

    parts: list[OutputPart] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    results: list[LiveResult] = field(default_factory=list)

    @classmethod
    def of(
        cls, *parts: OutputPart, warnings: Sequence[str] = (), results: Sequence[LiveResult] = ()
    ) -> AnalyzerOutput:
        """An output with these tables and summary sections."""
        return cls(parts=list(parts), warnings=list(warnings), results=list(results))

    def add(self, *parts: OutputPart) -> None:
        """Add tables and summary sections. Each replaces an earlier one of its name."""
        self.parts += parts

    @property
    def tables(self) -> Mapping[str, Table]:
        """The tables in their public form, for saving."""
        return {p.table: p.to_table() for p in self.parts if isinstance(p, Columns | PluginColumns)}

    @property
    def summary(self) -> Mapping[str, dict[str, Any]]:
        """The sections in their public form, for saving."""
        sections = (part for part in self.parts if isinstance(part, Section | PluginSection))
        return {part.section: part.to_figures() for part in sections}


class Analyzer(Protocol):
    """A stateful computation that takes a recording block by block, and returns live results.

    On each topic the results, and their order, do not depend on how the samples were cut into
    blocks: a restarted analyzer is fed the night again, and its results are matched by count.
    """

    def feed(self, block: Block) -> list[LiveResult]: ...

    def finish(self) -> AnalyzerOutput: ...


@dataclass(frozen=True)
class ScoredRecording:
    """A finished analysis with the stages to go by: ours, or a person's in their place.

    Read it with `SomeColumns.read(scored.tables)` and `SomeSection.read(scored.summary)`.
    """

    stages: Sequence[Stage]
    tables: Mapping[str, Table]
    summary: Mapping[str, Any]
    marks: Sequence[Mark] = ()
    duration_s: float = 0.0


def event_result(event: Event) -> LiveResult:
    """An event as a message for the `event` topic."""
    message = EventMessage(
        event.duration_s, event.kind, event.channel, event.amplitude_uv, event.frequency_hz
    )
    return message.at(event.onset_s)
