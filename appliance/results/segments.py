"""The part of a recording's EEG that qEEG and scalp maps measure."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from appliance.analysis.eeg import references
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.results import inputs
from appliance.results.inputs import HypnogramFormat, Observer, ReadOptions
from appliance.signals import InputError, Kind, Recording, Stage
from appliance.storage.hypnograms import read_hypnogram
from appliance.storage.recordings import night_folder

if TYPE_CHECKING:  # It imports SciPy, which `--help` need not wait for.
    from appliance.analysis.eeg.segment import Segment, Span


class SegmentOptions(msgspec.Struct, frozen=True, kw_only=True):
    """Which channels and times to measure, and how to prepare them."""

    start_s: float = 0.0
    stop_s: float | None = None
    stages: Sequence[Stage] = ()
    """Only epochs of these, by `hypnogram` or else by the recording's own stages."""
    reference: str = "monopolar"
    settings: SpectrumSettings = msgspec.field(default_factory=SpectrumSettings)
    filtered: bool = True
    gated: bool = True
    """Whether artifacts are left out."""
    reading: ReadOptions = inputs.AS_LABELED
    hypnogram: Path | str | None = None
    hypnogram_format: HypnogramFormat = inputs.USUAL_FORMAT


WHOLE_RECORDING = SegmentOptions()


def open_segment(path: Path, options: SegmentOptions, observer: Observer) -> Segment:
    """A recording's EEG as the options ask, but still under the reference it was recorded with."""
    from appliance.analysis.eeg.segment import Segment

    # A map needs one reference for all electrodes, which the AASM's derivations lack.
    recording = inputs.open_input(path, options.reading, observer, as_recorded=True)
    indices = _eeg_of_one_rate(path, recording, observer)
    labels = [recording.setup.channels[index].label for index in indices]
    return Segment(
        recording,
        indices,
        references.derive(labels, "monopolar"),
        _spans(path, recording, options, observer),
        options.settings,
        filtered=options.filtered,
        gated=options.gated,
    )


def rereferenced(path: Path, segment: Segment, reference: str, rows: Sequence[int]) -> Segment:
    """Some of a monopolar segment's channels, under another reference."""
    with inputs.as_input_error(path):
        derivation = references.derive([segment.labels[row] for row in rows], reference)
    indices = [segment.indices[row] for row in rows]
    return dataclasses.replace(segment, indices=indices, derivation=derivation)


def _eeg_of_one_rate(path: Path, recording: Recording, observer: Observer) -> list[int]:
    from appliance.analysis.eeg.spectrogram import RATES_HZ, eeg_indices

    channels = recording.setup.channels
    rates = [channels[index].rate_hz for index in eeg_indices(recording.setup)]
    if not rates:
        raise InputError(
            f"{path}: it has no EEG channel of {RATES_HZ[0]:g} to {RATES_HZ[1]:g} samples a "
            "second; name one with --eeg"
        )
    usual_hz = max(sorted(rates, reverse=True), key=rates.count)
    every = recording.setup.indices(Kind.EEG)
    if others := [channels[i].label for i in every if channels[i].rate_hz != usual_hz]:
        observer.warn(
            f"{path.name}: left out, for another rate than {usual_hz:g} Hz: {', '.join(others)}"
        )
    return [index for index in every if channels[index].rate_hz == usual_hz]


def _spans(
    path: Path, recording: Recording, options: SegmentOptions, observer: Observer
) -> list[Span]:
    from appliance.analysis.eeg.segment import stage_spans

    start_s = options.start_s
    stop_s = min(recording.duration_s, math.inf if options.stop_s is None else options.stop_s)
    if not 0 <= start_s < stop_s:
        raise InputError(
            f"{path}: nothing lies between {start_s:g} and {stop_s:g} s; give --start "
            f"and --stop within its {recording.duration_s:g} s"
        )
    if not options.stages:
        return [(start_s, stop_s)]
    stages: list[Stage] = []
    if options.hypnogram:
        form = options.hypnogram_format
        stages = inputs.read_stages(Path(options.hypnogram), recording, form, observer)
    stages = stages or _own_stages(path, recording)
    if Stage.N3 in options.stages and Stage.N4 not in options.stages and Stage.N4 in stages:
        deepest = stages.count(Stage.N4) / (stages.count(Stage.N3) + stages.count(Stage.N4))
        observer.warn(
            f"{path.name}: N3 leaves out N4, the deepest {100 * deepest:.0f} % of deep sleep. "
            "For the AASM's N3, which is both, give --stage deep."
        )
    spans = stage_spans(stages, options.stages, (start_s, stop_s))
    if not spans:
        found = ", ".join(stage for stage in Stage if stage in stages)
        raise InputError(
            f"{path}: no epoch of {'+'.join(options.stages)} lies in that span; "
            f"choose another span, or among {found}"
        )
    return spans


def _own_stages(path: Path, recording: Recording) -> list[Stage]:
    from appliance.storage.night import Night

    folder = night_folder(path)
    try:
        stages = Night(folder).stages() if folder else read_hypnogram(path, start=recording.start)
    except InputError:
        stages = []
    if not stages:
        raise InputError(
            f"{path}: it holds no stages; give --hypnogram with a scorer's file, or with the "
            "epochs.csv from 'somnobox analyze'"
        )
    return stages
