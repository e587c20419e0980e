"""Analyzing one file by its path, with options that can serve a whole cohort."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import msgspec

from appliance.analysis.registry import AnalysisSettings
from appliance.config import load_config
from appliance.config.stored import with_age
from appliance.report.results import Results
from appliance.results import inputs
from appliance.results.analyze import ALL_PARTS, BeatTable, analyze
from appliance.results.build import stored_settings
from appliance.results.inputs import HypnogramFormat, Observer, ReadOptions
from appliance.results.polarity import with_polarity
from appliance.signals import InputError, Recording
from appliance.storage import bids_dataset
from appliance.storage.hypnograms import Hypnogram
from appliance.storage.night import Night
from appliance.storage.recordings import is_signal_file, night_folder, recording_at

NO_HYPNOGRAM = "none"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


class FileOptions(msgspec.Struct, frozen=True, kw_only=True):
    """Everything besides a file's content that decides its results."""

    parts: Sequence[str] = ALL_PARTS
    config: Path | str | None = None
    """Without one, a night is analyzed with the settings that it was recorded with."""
    dpf: float | None = None
    age_years: float | None = None
    extinction: str | None = None
    reading: ReadOptions = inputs.AS_LABELED
    hypnogram: Path | str | None = None
    """A file, or `none` to pass over any that lies with the recording."""
    found_hypnograms: Sequence[Path] = ()
    """Files that may hold its scoring, best first, for when no `hypnogram` is given."""
    hypnogram_format: HypnogramFormat = inputs.USUAL_FORMAT
    scorer: str = ""

    def settings(self, night: Night | None = None) -> AnalysisSettings:
        """The night's or the config file's settings, under these options."""
        if night and not self.config:
            settings = stored_settings(night)
        else:
            age = night.identity.age_years if night else None
            settings = with_age(load_config(self.config).analysis, age)
        old = settings.nirs
        dpf = old.dpf if self.dpf is None and self.age_years is None else self.dpf
        age_years = old.age_years if self.age_years is None else self.age_years
        changes: dict[str, Any] = {
            "dpf": dpf,
            "age_years": age_years,
            "extinction": self.extinction or old.extinction,
        }
        try:
            # Made anew, since `replace` does not check the values in every msgspec.
            nirs = type(old)(**msgspec.structs.asdict(old) | changes)
        except ValueError as error:
            raise InputError(str(error)) from None
        return with_polarity(msgspec.structs.replace(settings, nirs=nirs), self.reading.polarity)


DEFAULT_OPTIONS = FileOptions()


def analyze_file(
    path: Path | str,
    out: Path | str,
    options: FileOptions = DEFAULT_OPTIONS,
    *,
    force: bool = False,
    observer: Observer = inputs.DEFAULT_OBSERVER,
    progress: Callable[[float], None] | None = None,
) -> Results:
    """Analyze a recording, a night or a table of beat times into `out`. Errors name the file."""
    path, out = recording_at(Path(path)), Path(out)
    folder = night_folder(path)
    if path.name == "beats.csv" and out.exists() and out.samefile(path.parent):
        raise InputError(f"{path}: the results would replace it; choose another --out")
    # The polarity goes by the settings, so that a night stays a night.
    recording = _open(path, msgspec.structs.replace(options.reading, polarity=None), observer)
    signals = None if isinstance(recording, BeatTable) else recording
    doubts: list[str] = []
    hypnogram = _hypnogram(path, signals, options, doubts)
    scored, scorer = hypnogram and inputs.tell_of(hypnogram, observer).path, options.scorer
    if scored and not scorer:
        scorer = bids_dataset.scorers(scored)
    elif not scored and options.found_hypnograms:
        scorer = ""
    try:
        results = analyze(
            recording,
            out,
            name=(folder.resolve() if folder else path).name.encode(errors="replace").decode(),
            settings=options.settings(Night(folder) if folder else None),
            parts=options.parts,
            hypnogram=hypnogram,
            progress=progress,
            scorer=scorer,
            force=force,
        )
    except InputError as error:
        if any(str(error).startswith(str(file)) for file in (path, scored, out) if file):
            raise
        raise InputError(f"{path}: {error}") from None
    if doubts:
        results.warn(*(doubt.encode(errors="replace").decode() for doubt in doubts))
        results.save_summary(out)
    return results


def _hypnogram(
    path: Path, recording: Recording | None, options: FileOptions, doubts: list[str]
) -> Hypnogram | None:
    """The one that was given, else one that was found. A BIDS recording has its own events."""
    if str(options.hypnogram) == NO_HYPNOGRAM:
        return None
    if options.hypnogram:
        return inputs.fitted_hypnogram(Path(options.hypnogram), recording, options.hypnogram_format)
    candidates = [*bids_dataset.events_of(path), *options.found_hypnograms]
    if recording is None:
        return None
    return inputs.first_hypnogram(candidates, recording, options.hypnogram_format, doubts)


def _open(path: Path, reading: ReadOptions, observer: Observer) -> Recording:
    if path.suffix.lower() in _TABLE_SUFFIXES and path.is_file() and not is_signal_file(path):
        from appliance.storage.beat_tables import read_beats

        return BeatTable(read_beats(path))
    return inputs.open_input(path, reading, observer)
