"""Analyzing a finished recording, by the same path that a night takes live."""

from __future__ import annotations

import contextlib
import math
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from appliance.analysis.pipeline import Pipeline
from appliance.analysis.registry import ANALYZERS, PARTS, AnalysisSettings
from appliance.dsp.growable import GrowableArray
from appliance.report.results import Results
from appliance.results import build, earlier
from appliance.signals import EPOCH_S, Block, Floats, InputError, Mark, Recording, Setup, Stage
from appliance.storage.night import Night, derived
from appliance.storage.night.description import REPORT_FILE
from appliance.storage.night.summary_file import read_summary_file
from appliance.storage.spill import FileBacking

ALL_PARTS = (*PARTS, "report")


def analyze(
    recording: Recording,
    out: Path | str,
    *,
    name: str = "recording",
    settings: AnalysisSettings | None = None,
    parts: Collection[str] = ALL_PARTS,
    hypnogram: Sequence[Stage] | None = None,
    progress: Callable[[float], None] | None = None,
    scorer: str = "",
    force: bool = False,
) -> Results:
    """Write a recording's tables, summary and report into `out`, and give them.

    A night is analyzed with the settings that it was recorded with, unless others are given.
    With only some `parts`, the other results of this recording in `out` are kept. A `hypnogram`
    given into a night's own folder is stored with the night, under the name of its `scorer`.

    Another night's folder is refused. Another recording's results in any other folder are moved
    to `replaced-N` within it, or with `force` are overwritten.
    """
    if unknown := sorted(set(parts) - set(ALL_PARTS)):
        raise InputError(f"there is no part {unknown[0]!r}; choose from {', '.join(ALL_PARTS)}")
    if set(parts) == {"report"}:
        parts = ALL_PARTS
    if scorer and hypnogram is None:
        raise InputError("a scorer's name needs the scorer's stages; give --hypnogram too")
    out = Path(out)
    earlier.check_night_folder(recording, out)
    if settings is None:
        is_night = isinstance(recording, Night)
        settings = build.stored_settings(recording) if is_night else AnalysisSettings()  # type: ignore[arg-type]
    out.mkdir(parents=True, exist_ok=True)
    samples, stored = _samples_crc32(recording), read_summary_file(out)
    is_own = earlier.is_night_folder(out)
    is_same = is_own or earlier.is_same_recording(stored, recording, name, samples)
    kept = None
    if is_same and not set(PARTS) <= set(parts):
        kept, parts = _kept_and_parts(recording, out, parts)
    if isinstance(recording, BeatTable):
        from appliance.analysis.heart.analyzer import analyze_beats

        heart = next(entry for entry in ANALYZERS if "heart" in entry.parts)
        findings, losses = {heart: analyze_beats(recording.times_s, settings.heart)}, []
    else:
        duration_s = recording.duration_s
        pipeline = Pipeline(recording.setup, settings, parts, recording.read, strict=True)
        with _spilling_into(out):
            while behind_s := pipeline.behind_s(duration_s):
                for _ in pipeline.step(duration_s):
                    pass
                if progress:
                    progress(1 - behind_s / duration_s)
            findings, _ = pipeline.finish()
        losses = pipeline.losses(findings)
    results = build.gather(name, recording, findings, settings, losses)
    results.integrity.samples_crc32 = samples
    results.integrity.parts = [part for part in PARTS if part in parts]
    if kept:
        earlier.keep_other_parts(results, kept)
    elif not is_same and "tables" in stored.figures:
        if force:
            for file in derived.result_files(out):
                (out / file).unlink(missing_ok=True)
        else:
            earlier.set_aside(out)
    # A report that is there must not go on showing the earlier figures.
    report = "report" in parts or (is_same and (out / REPORT_FILE).exists())
    scorer = scorer.strip().encode(errors="replace").decode()
    build.save(results, out, hypnogram=hypnogram, scorer=scorer, report=report)
    return results


def _kept_and_parts(
    recording: Recording, out: Path, parts: Collection[str]
) -> tuple[Results | None, Collection[str]]:
    """The results to add to, and the parts to compute. What cannot be kept is computed again."""
    stored = read_summary_file(out)
    if not stored.figures:
        # A night with a summary counts as analyzed, and the box would never add the rest.
        needs_all = earlier.is_night_folder(out) or derived.damaged_results(out)
        return None, (*PARTS, *parts) if needs_all else parts
    done = earlier.parts_of(stored)
    if stored.figures.get("duration_s") == recording.duration_s:
        with contextlib.suppress(InputError):
            return Results.load(out), earlier.with_sibling_parts(parts, done)
    return None, {*parts, *done}


def _samples_crc32(recording: Recording) -> dict[str, int]:
    if isinstance(recording, BeatTable):
        return {"beats": zlib.crc32(recording.times_s.tobytes())}
    return earlier.samples_crc32(recording)


@contextlib.contextmanager
def _spilling_into(folder: Path | str) -> Iterator[None]:
    GrowableArray.make_spill = partial(FileBacking, folder)
    try:
        yield
    finally:
        GrowableArray.make_spill = None


@dataclass(frozen=True)
class BeatTable:
    """Beat times as a recording that has no signals."""

    times_s: Floats
    setup: Setup = Setup()  # noqa: RUF009
    start: datetime | None = None
    marks: Sequence[Mark] = ()
    notes: Sequence[str] = ()

    @property
    def duration_s(self) -> float:
        return float(math.ceil(self.times_s.max(initial=0.0) / EPOCH_S) * EPOCH_S)

    def read(self, start_s: float, stop_s: float) -> Block:
        return Block()
