"""Analyzing one file by its path, with options that can serve a whole cohort."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import msgspec

from appliance.analysis.registry import AnalysisSettings
from appliance.config import load_config
from appliance.report.results import Results
from appliance.results import inputs
from appliance.results.analyze import ALL_PARTS, BeatTable, analyze
from appliance.results.build import stored_settings
from appliance.results.inputs import HypnogramFormat, Observer, ReadOptions
from appliance.results.polarity import with_polarity
from appliance.signals import InputError, Recording
from appliance.storage.night import Night
from appliance.storage.recordings import is_signal_file, night_folder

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
    hypnogram_format: HypnogramFormat = inputs.USUAL_FORMAT
    scorer: str = ""

    def settings(self, night: Night | None = None) -> AnalysisSettings:
        """The night's or the config file's settings, under these options."""
        if night and not self.config:
            settings = stored_settings(night)
        else:
            settings = load_config(self.config).analysis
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
    path, out = Path(path), Path(out)
    scored = Path(options.hypnogram) if options.hypnogram else None
    folder = night_folder(path)
    if path.name == "beats.csv" and out.exists() and out.samefile(path.parent):
        raise InputError(f"{path}: the results would replace it; choose another --out")
    # The polarity goes by the settings, so that a night stays a night.
    recording = _open(path, msgspec.structs.replace(options.reading, polarity=None), observer)
    signals = None if isinstance(recording, BeatTable) else recording
    form = options.hypnogram_format
    try:
        return analyze(
            recording,
            out,
            name=(folder.resolve() if folder else path).name.encode(errors="replace").decode(),
            settings=options.settings(Night(folder) if folder else None),
            parts=options.parts,
            hypnogram=inputs.read_stages(scored, signals, form, observer) if scored else None,
            progress=progress,
            scorer=options.scorer,
            force=force,
        )
    except InputError as error:
        if any(str(error).startswith(str(file)) for file in (path, scored, out) if file):
            raise
        raise InputError(f"{path}: {error}") from None


def _open(path: Path, reading: ReadOptions, observer: Observer) -> Recording:
    if path.suffix.lower() in _TABLE_SUFFIXES and path.is_file() and not is_signal_file(path):
        from appliance.storage.beat_tables import read_beats

        return BeatTable(read_beats(path))
    return inputs.open_input(path, reading, observer)
