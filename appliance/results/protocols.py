"""Evaluating the protocol blocks in a recording, and saving a protocol's outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import msgspec
import numpy as np

from appliance.analysis.nirs.settings import NirsSettings
from appliance.analysis.protocols.evaluate import evaluate_blocks, evaluate_rest
from appliance.analysis.protocols.runs import find_runs, iso_time
from appliance.analysis.protocols.schedule import PROTOCOLS
from appliance.analysis.registry import ANALYZERS, AnalysisSettings
from appliance.config import load_config
from appliance.results.build import stored_settings
from appliance.results.inputs import AS_LABELED, DEFAULT_OBSERVER, Observer, ReadOptions, open_input
from appliance.schema.base import to_json
from appliance.schema.extra_tables import BlockAverageColumns
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.schema.protocols import BlockOutcome, ProtocolOutcome, broken_off
from appliance.schema.respiration import BreathColumns
from appliance.signals import InputError, Mark, Recording, Table, blocks
from appliance.storage import atomic
from appliance.storage.night import Night
from appliance.storage.tables import write_table

ANY_BLOCKS = "blocks"
_UNTIMED_BLOCK_S = 10.0
_MOST_KINDS = 20


def evaluate_recording(
    path: Path | str,
    name: str = ANY_BLOCKS,
    *,
    mark_text: str | None = None,
    block_s: float | None = None,
    config: Path | str | None = None,
    dpf: float | None = None,
    reading: ReadOptions = AS_LABELED,
    observer: Observer = DEFAULT_OBSERVER,
) -> list[ProtocolOutcome]:
    """The outcome of the protocol `name` in a recording: one for each kind of block.

    Blocks begin at the marks that say `mark_text`, or else `name`, and last `block_s`, or else
    as long as their marks.
    """
    path = Path(path)
    recording = open_input(path, reading, observer)
    is_rest = name == "rest"
    if not (is_rest or recording.setup.optics):
        raise InputError(f"{path}: it has no light; name a SNIRF file or a night")
    kinds = _finished(path, recording, _marks_by_kind(path, recording, name, mark_text), observer)
    untimed_s = recording.duration_s if is_rest else _UNTIMED_BLOCK_S
    if not (block_s or all(mark.duration_s for marks in kinds for mark in marks)):
        observer.warn(f"A mark without a length counts {untimed_s:g} s; see --block-s.")

    def timed(mark: Mark) -> Mark:
        length_s = block_s or mark.duration_s or untimed_s
        return replace(mark, duration_s=min(max(length_s, 1.0), recording.duration_s))

    settings = _settings(recording, config, dpf)
    tables = _tables(path, recording, settings, "breath" if is_rest else "nirs", observer)
    outcomes: list[ProtocolOutcome] = []
    for marks in kinds:
        if is_rest:
            outcomes.append(evaluate_rest(BreathColumns.read(tables), timed(marks[-1])))
        else:
            outcomes.append(evaluate_blocks(HemoglobinColumns.read(tables), [*map(timed, marks)]))
        outcomes[-1].start = iso_time(_local_time(recording, marks[-1 if is_rest else 0].onset_s))
    return outcomes


def _local_time(recording: Recording, time_s: float) -> datetime | None:
    if isinstance(recording, Night):
        return recording.local_time(time_s)
    return recording.start + timedelta(seconds=time_s) if recording.start else None


def _finished(
    path: Path, recording: Recording, kinds: list[list[Mark]], observer: Observer
) -> list[list[Mark]]:
    """The blocks without those in which a protocol was broken off."""
    runs = find_runs(recording.marks, recording.duration_s)
    cut = {(run.unfinished.onset_s, run.unfinished.text) for run in runs if run.unfinished}
    kept = [[mark for mark in marks if (mark.onset_s, mark.text) not in cut] for marks in kinds]
    if not any(kept):
        raise InputError(f"{path}: each block was broken off; run the protocol again")
    if left_out := sum(map(len, kinds)) - sum(map(len, kept)):
        observer.warn(f"Blocks that were broken off are left out: {left_out}.")
    return [marks for marks in kept if marks]


def _marks_by_kind(
    path: Path, recording: Recording, name: str, mark_text: str | None
) -> list[list[Mark]]:
    """The blocks to evaluate, by their text: those asked for, or else all that there are."""
    kinds: dict[str, list[Mark]] = {}
    for mark in recording.marks:
        is_ending = mark.text in map(broken_off, PROTOCOLS)
        if 0 <= mark.onset_s < recording.duration_s and not is_ending:
            kinds.setdefault(mark.text.strip().casefold(), []).append(mark)
    wanted = (mark_text or name).strip().casefold()
    if wanted in kinds:
        chosen = [kinds[wanted]]
    elif name == "rest" and not mark_text:
        chosen = [[Mark(0.0, "the whole recording", recording.duration_s)]]
    elif not kinds:
        raise InputError(f"{path}: it has no marks; mark the blocks as it is recorded")
    elif mark_text or len(kinds) > (_MOST_KINDS if name == ANY_BLOCKS else 1):
        texts = ", ".join(repr(text[:40]) for text in list(kinds)[:_MOST_KINDS])
        raise InputError(f"{path}: no mark says {wanted!r}; give --mark one of {texts}")
    else:
        chosen = list(kinds.values())
    return chosen


def _settings(
    recording: Recording, config: Path | str | None, dpf: float | None
) -> AnalysisSettings:
    if isinstance(recording, Night) and not config:
        settings = stored_settings(recording)
    else:
        settings = load_config(config).analysis
    if dpf is not None:
        try:
            nirs = NirsSettings(dpf=dpf, extinction=settings.nirs.extinction)
        except ValueError as error:
            raise InputError(str(error)) from None
        settings = msgspec.structs.replace(settings, nirs=nirs)
    return settings


def _tables(
    path: Path, recording: Recording, settings: AnalysisSettings, part: str, observer: Observer
) -> dict[str, Table]:
    spec = next(spec for spec in ANALYZERS if part in spec.parts)
    if not (analyzer := spec.build(recording.setup, settings, [part])):
        raise InputError(f"{path}: it has no breathing belt; name one with --breath")
    with observer.progress("Analyzing") as progress:
        for done, block in enumerate(blocks(recording, recording.setup.block_s), start=1):
            analyzer.feed(block)
            progress(done * recording.setup.block_s / recording.duration_s)
    output = analyzer.finish()
    for warning in output.warnings:
        observer.warn(f"warning: {warning}")
    return dict(output.tables)


def save_outcomes(outcomes: Sequence[ProtocolOutcome], out: Path | str) -> None:
    """Write `protocol.json` into `out`, and `block_average.csv` if there were blocks."""
    out = Path(out)
    out.mkdir(parents=True, exist_ok=True)
    atomic.write_bytes(out / "protocol.json", to_json({"verdicts": outcomes}))
    averages: list[Table] = [
        {
            "kind": np.full(len(outcome.time_s), outcome.mark, dtype=object),
            "site": np.full(len(outcome.time_s), name, dtype=object),
            "time_s": np.array(outcome.time_s, dtype=float),
            **{
                f"{quantity}_{curve}": np.array(values, dtype=float)
                for quantity, average in (("hbo", site.hbo), ("hbr", site.hbr))
                for curve, values in msgspec.structs.asdict(average).items()
            },
        }
        for outcome in outcomes
        if isinstance(outcome, BlockOutcome)
        for name, site in outcome.sites.items()
    ]
    if averages:
        table = {name: np.concatenate([part[name] for part in averages]) for name in averages[0]}
        columns = BlockAverageColumns(**table)
        write_table(out / f"{columns.table}.csv", columns.to_table())
