"""Opening the recordings and hypnograms that the library's functions work on.

The readers are imported where they are used, since the recorder needs the options and no reader.
"""

from __future__ import annotations

import contextlib
import dataclasses
import logging
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import msgspec

from appliance.analysis.staging.settings import Polarity
from appliance.results.polarity import upright
from appliance.signals import EPOCH_S, InputError, Kind, Recording, Stage
from appliance.storage.montage import KIND_NAMES, list_labels

if TYPE_CHECKING:
    from appliance.storage.hypnograms import Hypnogram

_STAGE_NAMES = {stage.value: stage for stage in Stage} | {"WAKE": Stage.W, "REM": Stage.R}
_STAGE_NAMES |= dict.fromkeys(("ART", "UNS"), Stage.UNKNOWN)  # As YASA has them.
LENGTH_ADVICE = "check that they belong together, and --hypnogram-epoch-s."
"""How the note ends that a hypnogram is longer or shorter than its recording."""


class Observer:
    """Receives the messages and the progress of long work, so that the library prints nothing.

    This one logs information and raises Python warnings. The command line's writes to a terminal.
    """

    def inform(self, line: str) -> None:
        """What was chosen, such as the channels."""
        logging.getLogger("somnobox").info("%s", line)

    def warn_of_input(self, line: str) -> None:
        """Something doubtful in a file, found as it was opened."""
        self.warn(line)

    def warn(self, line: str) -> None:
        """Something that bears on the result."""
        warnings.warn(line, stacklevel=2)

    def progress(self, label: str) -> contextlib.AbstractContextManager[Callable[[float], None]]:
        """One step of the work. What it gives is called with the share that is done."""
        return contextlib.nullcontext(lambda share: None)


DEFAULT_OBSERVER = Observer()


class ReadOptions(msgspec.Struct, frozen=True):
    """What to take in place of a recording's own labels and units. See `open_recording`."""

    channels: Mapping[Kind, Sequence[str]] | None = None
    unit: str | None = None
    distance_mm: float | None = None
    length_unit: str | None = None
    polarity: Polarity | None = None
    """Of the EEG. Without one, an analysis goes by its settings, and all else by the file."""
    nirs: Path | None = None
    nirs_offset_s: float | None = None


class HypnogramFormat(msgspec.Struct, frozen=True):
    """How to read a hypnogram whose content leaves it open. See `load_hypnogram`."""

    codes: str | None = None
    column: str | None = None
    epoch_s: float = EPOCH_S
    times: str | None = None


AS_LABELED = ReadOptions()
USUAL_FORMAT = HypnogramFormat()


@contextlib.contextmanager
def as_input_error(subject: object) -> Iterator[None]:
    """Turn an analysis's `ValueError` into an `InputError` that names the input."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{subject}: {error}") from error


def as_recording(source: Any) -> Recording:
    """A path or an MNE `Raw` as a recording. A recording stays as it is."""
    from appliance.storage.mne_raw import from_mne, is_raw

    if isinstance(source, str | os.PathLike):
        return open_input(Path(source), AS_LABELED, DEFAULT_OBSERVER)
    if is_raw(source):
        return from_mne(source)
    if not (hasattr(source, "setup") and hasattr(source, "read")):
        raise InputError(
            f"a {type(source).__name__} is no recording; give a path or an MNE Raw, "
            "or make one with from_arrays"
        )
    return cast(Recording, source)


def as_stages(names: Iterable[str], start: datetime | None = None) -> list[Stage]:
    """Stages from their names in any letter case, or from YASA's `Hypnogram`."""
    if hasattr(names, "hypno") and hasattr(names, "sampling_frequency"):
        names = _yasa_names(names, start)
    if isinstance(names, str | Path):
        raise InputError(f"{names}: give a stage for each epoch; read_hypnogram reads a file")
    try:
        return [_STAGE_NAMES[str(name).strip().upper()] for name in names]
    except KeyError as error:
        # Numbers too: 4 is REM to some scorers, and N4 to others.
        raise InputError(f"{error} is no stage; give {', '.join(_STAGE_NAMES)}") from None


def _yasa_names(hypnogram: Any, start: datetime | None) -> Iterable[str]:
    """Its epochs must be the recording's, which begins at `start`."""
    if not math.isclose(epoch_s := 1 / hypnogram.sampling_frequency, EPOCH_S):
        raise InputError(f"the Hypnogram's epochs last {epoch_s:g} s; give one with epochs of 30 s")
    if start and (own := hypnogram.start) is not None:
        own = own.to_pydatetime()
        is_zoned = own.tzinfo and start.tzinfo
        lag = own - start if is_zoned else own.replace(tzinfo=None) - start.replace(tzinfo=None)
        if abs(lag.total_seconds()) >= EPOCH_S / 2:
            raise InputError(
                f"the Hypnogram begins at {own} and the recording at {start}; crop one of them, "
                "or give its .hypno to count from the recording's start"
            )
    return cast(Iterable[str], hypnogram.hypno)


def open_with(path: Path, options: ReadOptions, *, as_recorded: bool = False) -> Recording:
    """Open a recording under these options, whatever it holds."""
    from appliance.storage.recordings import open_recording

    return open_recording(
        path,
        channels=options.channels,
        unit=options.unit,
        distance_mm=options.distance_mm,
        length_unit=options.length_unit,
        as_recorded=as_recorded,
        nirs=options.nirs,
        nirs_offset_s=options.nirs_offset_s,
    )


def open_input(
    path: Path, options: ReadOptions, observer: Observer, *, as_recorded: bool = False
) -> Recording:
    """Open a recording that has something to analyze, and tell which channels were chosen."""
    recording = open_with(path, options, as_recorded=as_recorded)
    if options.polarity:
        recording = upright(recording, options.polarity)
    setup = recording.setup
    chosen = [
        f"{name}: {list_labels([setup.channels[index] for index in indices])}"
        for kind, name in KIND_NAMES.items()
        if (indices := setup.indices(kind))
    ]
    if setup.optics:
        chosen.append(f"optical sites: {len({channel.site for channel in setup.optics.channels})}")
    if not chosen:
        raise InputError(
            f"{path}: it lacks an EEG, EOG, EMG, ECG or breathing channel by any usual label; "
            f"name one with --eeg, --eog, --emg, --ecg or --breath: {list_labels(setup.channels)}"
        )
    if unused := [channel for channel in setup.channels if channel.kind is Kind.OTHER]:
        chosen.append(f"not used: {list_labels(unused)}")
    observer.inform(f"{path.name}: {'; '.join(chosen)}")
    for note in recording.notes:
        observer.warn_of_input(f"{path.name}: {note}")
    return recording


def fitted_hypnogram(
    path: Path, recording: Recording | None, form: HypnogramFormat, *, is_found: bool = False
) -> Hypnogram:
    """A hypnogram, with a stage for each whole epoch of the recording if one is given."""
    from appliance.storage.hypnograms import load_hypnogram
    from appliance.storage.hypnograms.placement import epoch_count

    hypnogram = load_hypnogram(
        path,
        start=recording.start if recording else None,
        duration_s=recording.duration_s if recording else None,
        codes=form.codes,
        column=form.column,
        epoch_s=form.epoch_s,
        times=form.times,
        is_found=is_found,
    )
    if not recording:
        return hypnogram
    stages, count = hypnogram.stages, epoch_count(recording.duration_s)
    # Scorers differ on whether the last part of an epoch gets a stage.
    if len(stages) < count or {*stages[count + 1 :]} - {Stage.UNKNOWN}:
        hypnogram.notes.append(
            f"It has {len(stages)} epochs and the recording {count}; {LENGTH_ADVICE}"
        )
    stages = stages[:count] + [Stage.UNKNOWN] * (count - len(stages))
    return dataclasses.replace(hypnogram, stages=stages)


def first_hypnogram(
    candidates: Iterable[Path], recording: Recording, form: HypnogramFormat, doubts: list[str]
) -> Hypnogram | None:
    """From files that lie with a recording. If none can be read, `doubts` is told why."""
    from appliance.storage.datasets import is_scoring_file, says_hypnogram
    from appliance.storage.hypnograms.scoring import NoStagesError

    causes = []
    for path in candidates:
        try:
            if not is_scoring_file(path):
                continue
            hypnogram = fitted_hypnogram(path, recording, form, is_found=not says_hypnogram(path))
        except InputError as error:
            if says_hypnogram(path) or not isinstance(error, NoStagesError):
                causes.append(f"The scoring beside it is not used: {error}.")
            continue
        if set(hypnogram.stages) - {Stage.UNKNOWN}:
            return hypnogram
    doubts += causes[:1]
    return None


def tell_of(hypnogram: Hypnogram, observer: Observer) -> Hypnogram:
    """Say how a hypnogram was read and where it was placed."""
    observer.inform(f"{hypnogram.path.name}: {hypnogram.reading}")
    for note in hypnogram.notes:
        observer.warn_of_input(f"{hypnogram.path.name}: {note}")
    return hypnogram


def read_stages(
    path: Path, recording: Recording | None, form: HypnogramFormat, observer: Observer
) -> list[Stage]:
    """The stages in a hypnogram: one for each whole epoch of the recording, if one is given."""
    return tell_of(fitted_hypnogram(path, recording, form), observer).stages
