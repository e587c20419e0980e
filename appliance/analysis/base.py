"""What an analyzer is, and what it hands back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import msgspec

from appliance.schema.base import Columns, Section, to_json
from appliance.schema.events import EventColumns, EventMessage
from appliance.signals import Block, Event, LiveResult, Mark, Stage, Table


@dataclass
class AnalyzerOutput:
    """What is known once the recording has ended.

    A table named `x` is saved as `x.csv`. Several analyzers may give `epochs`, which are joined
    on `onset_s`, and `events`, which are pooled. `summary` is merged into `summary.json`, one
    section for each key. `results` are the live results that were still held back.
    """

    tables: dict[str, Table] = field(default_factory=dict)
    summary: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    results: list[LiveResult] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        *parts: Columns | Section,
        warnings: Sequence[str] = (),
        results: Sequence[LiveResult] = (),
    ) -> AnalyzerOutput:
        """An output with these tables and summary sections."""
        output = cls(warnings=list(warnings), results=list(results))
        output.add(*parts)
        return output

    def add(self, *parts: Columns | Section) -> None:
        """Add tables and summary sections."""
        for part in parts:
            if isinstance(part, Columns):
                self.tables[part.table] = part.to_table()
            else:
                self.summary[part.section] = msgspec.json.decode(to_json(part))


class Analyzer(Protocol):
    """Blocks in, results out.

    On each topic the results, and their order, do not depend on how the samples were cut into
    blocks: a restarted analyzer is fed the night again, and its results are matched by count.
    """

    def feed(self, block: Block) -> list[LiveResult]: ...

    def finish(self) -> AnalyzerOutput: ...


@dataclass(frozen=True)
class ScoredRecording:
    """A finished analysis with the stages to go by: ours, or a person's in their place.

    The tables may have been read back from CSV, where a column is either floats or text.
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


def event_table(events: Sequence[Event]) -> Table:
    """Events as the columns of `events.csv`."""
    return EventColumns.from_rows(events).to_table()
