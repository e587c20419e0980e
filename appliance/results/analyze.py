"""Analyzing a finished recording, by the same path that a night takes live."""

from __future__ import annotations

import contextlib
import math
import os
import tempfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from appliance.analysis.pipeline import Pipeline
from appliance.analysis.registry import ANALYZERS, AnalysisSettings, installed_parts
from appliance.dsp.growable import GrowableArray
from appliance.report.results import Results
from appliance.results import build, earlier, polarity
from appliance.results.inputs import (
    DEFAULT_OBSERVER,
    LENGTH_ADVICE,
    USUAL_FORMAT,
    as_recording,
    as_stages,
    fitted_hypnogram,
    tell_of,
)
from appliance.schema.summary import Summary
from appliance.signals import EPOCH_S, Block, Floats, InputError, Mark, Recording, Setup, Stage
from appliance.storage.hypnograms import Hypnogram
from appliance.storage.night import Night, derived
from appliance.storage.night.description import REPORT_FILE
from appliance.storage.night.summary_file import Contribution, read_summary_file
from appliance.storage.spill import FileBacking

ALL_PARTS = (*installed_parts(), "report")
"""For the commands' flags. `analyze` itself also finds a plug-in that is installed later."""


def analyze(
    recording: Recording | Path | str | Any = None,
    out: Path | str | None = None,
    *,
    name: str | None = None,
    settings: AnalysisSettings | None = None,
    parts: str | Collection[str] | None = None,
    hypnogram: Iterable[str] | Path | Hypnogram | None = None,
    progress: Callable[[float], None] | None = None,
    scorer: str = "",
    force: bool = False,
    source: Recording | Path | str | Any = None,
) -> Results:
    """Compute a recording's tables, summary and report.

    Parameters
    ----------
    recording : path, Night, Recording or mne.io.Raw
        What to analyze. `source` is another name for it.
    out : path, optional
        The folder to write into. Without it nothing is kept on the disk. Another night's folder is
        refused. Another recording's results in any other folder move to `replaced-N` within it.
    name : str, optional
        For the summary and the report. The default is the night's or the file's name.
    settings : AnalysisSettings, optional
        The default for a night is those that it was recorded with.
    parts : str or collection of str, optional
        Some of stages, events, quality, spectrum, nirs, heart, breath, report and the plug-ins'
        names. The other results of this recording in `out` are kept. The default is all.
    hypnogram : path or iterable of str, optional
        A scorer's stage for each 30 s, which replaces ours in the figures. Given into a night's
        own folder, it is stored with the night.
    progress : callable, optional
        Is called with the share that is done.
    scorer : str, optional
        Who scored `hypnogram`.
    force : bool, optional
        Overwrite another recording's results instead of moving them.

    Returns
    -------
    Results

    Examples
    --------
    >>> analyze("night.edf", parts="stages").summary["sleep"]["sleep_time_min"]  # doctest: +SKIP
    """
    if (recording is None) == (source is None):
        raise TypeError("analyze() takes one recording")
    source = recording if source is None else source
    opened = as_recording(source)
    if isinstance(hypnogram, str | os.PathLike):
        hypnogram = fitted_hypnogram(Path(hypnogram), opened, USUAL_FORMAT)
        tell_of(hypnogram, DEFAULT_OBSERVER)
    elif not (hypnogram is None or isinstance(hypnogram, Hypnogram)):
        hypnogram = as_stages(hypnogram, opened.start)
    if isinstance(parts, str):
        parts = [part.strip() for part in parts.split(",")]
    parts = (*installed_parts(), "report") if parts is None else parts
    name = name or getattr(opened, "name", None) or "recording"
    with contextlib.ExitStack() as stack:
        if out is None:
            out = stack.enter_context(tempfile.TemporaryDirectory(prefix="somnobox-"))
            parts = [part for part in parts if part != "report"] or parts
        return _analyze(
            opened, Path(out), name, settings, parts, hypnogram, progress, scorer, force
        )


def _analyze(
    recording: Recording,
    out: Path,
    name: str,
    settings: AnalysisSettings | None,
    parts: Collection[str],
    hypnogram: Sequence[Stage] | Hypnogram | None,
    progress: Callable[[float], None] | None,
    scorer: str,
    force: bool,
) -> Results:
    installed = installed_parts()
    every = (*installed, "report")
    if unknown := sorted(set(parts) - set(every)):
        raise InputError(f"there is no part {unknown[0]!r}; choose from {', '.join(every)}")
    if set(parts) == {"report"}:
        parts = every
    if scorer and hypnogram is None:
        raise InputError("a scorer's name needs the scorer's stages; give --hypnogram too")
    earlier.check_night_folder(recording, out)
    if settings is None:
        is_night = isinstance(recording, Night)
        settings = build.stored_settings(recording) if is_night else AnalysisSettings()  # type: ignore[arg-type]
    out.mkdir(parents=True, exist_ok=True)
    samples, stored = _samples_crc32(recording), read_summary_file(out)
    is_own = earlier.is_night_folder(out)
    is_same = is_own or earlier.is_same_recording(stored, recording, name, samples)
    kept = None
    if is_same and not set(installed) <= set(parts):
        kept, parts = _kept_and_parts(recording, out, parts)
    if isinstance(recording, BeatTable):
        from appliance.analysis.heart.analyzer import analyze_beats

        heart = next(entry for entry in ANALYZERS if "heart" in entry.parts)
        outputs, losses = {heart: analyze_beats(recording.times_s, settings.heart)}, []
    else:
        duration_s = recording.duration_s
        settled, found = polarity.settled(settings, recording, parts)
        pipeline = Pipeline(
            recording.setup, settled, parts, recording.read, strict=True, long_blocks=True
        )
        with _spilling_into(out):
            while behind_s := pipeline.behind_s(duration_s):
                for _ in pipeline.step(duration_s):
                    pass
                if progress:
                    progress(1 - behind_s / duration_s)
            outputs, _ = pipeline.finish()
        losses = pipeline.losses(outputs)
        for spec, output in outputs.items():
            output.warnings += found if "events" in spec.parts else []
    earlier.note_changed_models(outputs.values(), recording, stored if is_same else None)
    results = build.gather(name, recording, outputs, settings, losses)
    outputs.clear()  # The results have their own copies of the epochs and the events.
    results.integrity.samples_crc32 = samples
    results.integrity.parts = [part for part in installed if part in parts]
    if kept:
        earlier.keep_other_parts(results, kept)
    if isinstance(hypnogram, Hypnogram):
        hypnogram = _checked_stages(hypnogram, results)
    if not kept and not is_same and "tables" in stored.figures:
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


def _checked_stages(hypnogram: Hypnogram, results: Results) -> list[Stage]:
    """A file's stages, if ours do not speak against its codes. The summary says how it was read."""
    hypnogram.check_against(list(results.tables.get("epochs", {}).get("stage", ())))
    summary = Summary.read(results.summary)
    name = hypnogram.path.name.encode(errors="replace").decode()
    notes = [f"{name}: {note}" for note in (hypnogram.reading, *hypnogram.notes)]
    summary.notes += notes
    summary.write(results.summary)
    contributions = results.integrity.contributions
    results.drop(contributions.pop("hypnogram", Contribution()))
    if misfits := [note for note in notes if note.endswith(LENGTH_ADVICE)]:
        contributions["hypnogram"] = Contribution(warnings=misfits)
        results.warn(*misfits)
    return hypnogram.stages


def _kept_and_parts(
    recording: Recording, out: Path, parts: Collection[str]
) -> tuple[Results | None, Collection[str]]:
    """The results to add to, and the parts to compute. What cannot be kept is computed again."""
    stored = read_summary_file(out)
    if not stored.figures:
        # A night with a summary counts as analyzed, and the box would never add the rest.
        needs_all = earlier.is_night_folder(out) or derived.damaged_results(out)
        return None, (*installed_parts(), *parts) if needs_all else parts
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
