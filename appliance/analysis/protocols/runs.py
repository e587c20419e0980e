"""Finds the runs of protocols among a recording's marks, and judges each for the summary."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from appliance.analysis.base import AnalyzerOutput, ScoredRecording
from appliance.analysis.protocols.schedule import PROTOCOLS, Protocol
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.schema.protocols import ProtocolRun, ProtocolsSection, as_performed, broken_off
from appliance.schema.respiration import BreathColumns
from appliance.signals import Mark, Table

_LATEST_CUE_S = 20
"""A block that begins later than this after its time belongs to another run."""


@dataclass
class RunMarks:
    """The marks of one run. `unfinished` is the block in which it was broken off."""

    protocol: Protocol
    onset_s: float
    blocks: list[Mark] = field(default_factory=list)
    unfinished: Mark | None = None
    is_broken_off: bool = False

    def goes_on_with(self, mark: Mark) -> bool:
        planned = self.protocol.blocks
        if self.is_broken_off or self.unfinished or len(self.blocks) == len(planned):
            return False
        due_s = self.onset_s + planned[len(self.blocks)].onset_s - planned[0].onset_s
        return abs(mark.onset_s - due_s) <= _LATEST_CUE_S


def find_runs(marks: Sequence[Mark], duration_s: float) -> list[RunMarks]:
    """A note or another study's block that only shares a protocol's name is none."""
    runs: list[RunMarks] = []
    ordered = as_performed(marks)
    for protocol in PROTOCOLS.values():
        name, planned_s, run = protocol.name, protocol.blocks[0].duration_s, None
        own = [
            m for m in ordered if (m.text == name and m.duration_s) or m.text == broken_off(name)
        ]
        for mark, following in zip(own, [*own[1:], None], strict=False):
            was_cut = following and following.text != name and mark.duration_s < planned_s
            if mark.text != name:
                if run and len(run.blocks) < len(protocol.blocks):
                    run.is_broken_off = True
            elif was_cut or mark.duration_s == planned_s:
                if not (run and run.goes_on_with(mark)):
                    runs.append(run := RunMarks(protocol, mark.onset_s))
                if was_cut or mark.onset_s + mark.duration_s > duration_s:
                    run.unfinished = mark
                else:
                    run.blocks.append(mark)
    return sorted(runs, key=lambda run: run.onset_s)


def summarize(
    scored: ScoredRecording, local_time: Callable[[float], datetime | None]
) -> AnalyzerOutput:
    """The section `protocols`, if any was run."""
    judged = []
    for run in find_runs(scored.marks, scored.duration_s):
        passed, sentence = _verdict(run, scored.tables)
        judged.append(
            ProtocolRun(
                name=run.protocol.name,
                onset_s=run.onset_s,
                start=iso_time(local_time(run.onset_s)),
                blocks=len(run.blocks),
                passed=passed,
                sentence=sentence,
            )
        )
    return AnalyzerOutput.of(ProtocolsSection(runs=judged)) if judged else AnalyzerOutput.of()


def iso_time(moment: datetime | None) -> str | None:
    return moment.isoformat(timespec="seconds") if moment else None


def _verdict(run: RunMarks, tables: Mapping[str, Table]) -> tuple[bool | None, str]:
    # It loads SciPy, which takes longer than staging a night, and most nights have no protocol.
    from appliance.analysis.protocols.evaluate import evaluate_protocol

    protocol, planned = run.protocol, run.protocol.blocks
    if len(run.blocks) < len(planned):
        done = f", after {len(run.blocks)} of {len(planned)} blocks" * (len(planned) > 1)
        return None, f"Not judged: it was broken off{done}."
    is_light = protocol.topic == "hemoglobin"
    name = HemoglobinColumns.table if is_light else BreathColumns.table
    if not (table := tables.get(name)):
        return None, f"Not judged: the results have no table of {name}."
    # Only the run's own span, as when it was judged live.
    since_s = table["time_s" if is_light else "onset_s"] - run.onset_s + planned[0].onset_s
    inside = (since_s >= 0) & (since_s < protocol.duration_s + protocol.wait_s)
    span = {column: values[inside] for column, values in table.items()}
    outcome = evaluate_protocol(protocol, {name: span}, run.blocks)
    return outcome.passed, outcome.sentence
