"""The flags that `qeeg` and `map` share: which channels, which times, and how to filter them."""

from __future__ import annotations

import argparse
import dataclasses
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from appliance.analysis.eeg import references
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.cli import input_options
from appliance.signals import InputError, Kind, Recording, Stage
from appliance.storage.hypnograms import read_hypnogram
from appliance.storage.recordings import night_folder

if TYPE_CHECKING:
    from appliance.analysis.eeg.segment import Segment, Span

_STAGES = {stage.value: (stage,) for stage in Stage if stage is not Stage.UNKNOWN} | {
    "REM": (Stage.R,),
    "LIGHT": (Stage.N1, Stage.N2),
    "DEEP": (Stage.N3, Stage.N4),
    "NREM": (Stage.N1, Stage.N2, Stage.N3, Stage.N4),
}


def number(text: str) -> float:
    """A finite number, with a decimal point or comma."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return value


def _seconds(text: str) -> float:
    parts = [number(part) for part in text.split(":")]
    if len(parts) not in (1, 3) or min(parts) < 0:
        raise argparse.ArgumentTypeError(f"{text!r} is no time; give seconds, or H:MM:SS")
    return sum(part * 60.0**place for place, part in enumerate(reversed(parts)))


def _stages(text: str) -> list[Stage]:
    names = [name.strip().upper() for name in text.split(",")]
    if not set(names) <= set(_STAGES):
        raise argparse.ArgumentTypeError(f"{text!r} is no stage; give {', '.join(_STAGES)}")
    return [stage for name in names for stage in _STAGES[name]]


def add_arguments(parser: argparse.ArgumentParser, choices: Sequence[str]) -> None:
    """`choices` are the references that the command can use."""
    group = parser.add_argument_group("which part, and how it is prepared")
    add = group.add_argument
    add("--start", type=_seconds, default=0.0, metavar="S", help="seconds, or H:MM:SS, into it")
    add("--stop", type=_seconds, metavar="S", help="default: the end")
    add("--stage", type=_stages, action="extend", help=f"only these: {', '.join(_STAGES)}")
    add("--reference", choices=choices, default="monopolar", help="default: monopolar, as recorded")
    add("--config", type=Path, metavar="FILE", help="take bands and filters from its [spectrum]")
    add("--highpass-hz", type=number, metavar="HZ", help="default: 0.2; 0 turns it off")
    add("--lowpass-hz", type=number, metavar="HZ", help="default: 40")
    add("--notch-hz", type=number, action="append", metavar="HZ", help="remove this line too")
    add("--gate-uv", type=number, metavar="UV", help="the level of an artifact (default: 250)")
    add("--unfiltered", action="store_true", help="measure the signal as it was recorded")
    add("--keep-artifacts", action="store_true", help="leave out only missing and railed samples")
    input_options.add_reading_arguments(parser)
    input_options.add_hypnogram_arguments(parser)


@contextmanager
def refusing(subject: object) -> Iterator[None]:
    """Turns what an analysis refuses into a line about the user's input."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{subject}: {error}") from error


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def settings_from(arguments: argparse.Namespace) -> SpectrumSettings:
    """The config file's `[spectrum]`, under the flags that are named like its keys."""
    base = SpectrumSettings()
    if arguments.config:
        from appliance.config import load_config

        base = load_config(arguments.config).spectrum
    values: dict[str, Any] = msgspec.structs.asdict(base)
    values |= {key: flag for key in values if (flag := getattr(arguments, key, None)) is not None}
    values["notch_hz"] = tuple(values["notch_hz"])
    with refusing("a flag is out of range"):
        return SpectrumSettings(**values)


def open_excerpt(path: Path, arguments: argparse.Namespace, settings: SpectrumSettings) -> Segment:
    """A recording's EEG as the flags ask, but still under the reference it was recorded with."""
    from appliance.analysis.eeg.segment import Segment

    recording = input_options.open_from_arguments(path, arguments)
    indices = _eeg_of_one_rate(path, recording)
    labels = [recording.setup.channels[index].label for index in indices]
    return Segment(
        recording,
        indices,
        references.derive(labels, "monopolar"),
        _spans(path, recording, arguments),
        settings,
        filtered=not arguments.unfiltered,
        gated=not arguments.keep_artifacts,
    )


def rereferenced(path: Path, excerpt: Segment, reference: str, rows: Sequence[int]) -> Segment:
    """Some of a monopolar excerpt's channels, under another reference."""
    with refusing(path):
        derivation = references.derive([excerpt.labels[row] for row in rows], reference)
    indices = [excerpt.indices[row] for row in rows]
    return dataclasses.replace(excerpt, indices=indices, derivation=derivation)


def describe(excerpt: Segment, arguments: argparse.Namespace) -> str:
    """The chosen times and reference, for a title."""
    parts = [f"{excerpt.spans[0][0]:.10g}–{excerpt.spans[-1][1]:.10g} s"]
    if arguments.stage:
        parts.append("stage " + "+".join(dict.fromkeys(arguments.stage)))
    return ", ".join([*parts, f"{arguments.reference} reference"])


def _eeg_of_one_rate(path: Path, recording: Recording) -> list[int]:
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
        tell(f"{path.name}: left out, for another rate than {usual_hz:g} Hz: {', '.join(others)}")
    return [index for index in every if channels[index].rate_hz == usual_hz]


def _spans(path: Path, recording: Recording, arguments: argparse.Namespace) -> list[Span]:
    from appliance.analysis.eeg.segment import stage_spans

    stop_s = min(recording.duration_s, math.inf if arguments.stop is None else arguments.stop)
    if arguments.start >= stop_s:
        raise InputError(
            f"{path}: nothing lies between {arguments.start:g} and {stop_s:g} s; give --start "
            f"and --stop within its {recording.duration_s:g} s"
        )
    if not arguments.stage:
        return [(arguments.start, stop_s)]
    stages = input_options.hypnogram_from_arguments(arguments, recording) or _own_stages(
        path, recording
    )
    spans = stage_spans(stages, arguments.stage, (arguments.start, stop_s))
    if not spans:
        found = ", ".join(stage for stage in Stage if stage in stages)
        raise InputError(
            f"{path}: no epoch of {'+'.join(arguments.stage)} lies in that span; "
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
