"""The flags of every command that opens a recording or a hypnogram."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterable
from pathlib import Path

from appliance.cli.progress import note
from appliance.signals import EPOCH_S, InputError, Kind, Recording, Stage
from appliance.storage.hypnograms import load_hypnogram
from appliance.storage.montage import KIND_NAMES, list_labels
from appliance.storage.recordings import open_recording

_NO_CHANNEL = "none"


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "choosing channels",
        "Channels are found by their labels. A flag replaces what was found for its kind: give\n"
        f"labels between commas, C4-M1 for the difference of two channels, or '{_NO_CHANNEL}'.",
    )
    for kind, name in KIND_NAMES.items():
        group.add_argument(
            f"--{kind}", action="append", metavar="LABELS", help=f"the {name} channels"
        )
    group.add_argument(
        "--unit",
        help="V, mV or uV: the unit of EEG, EOG and EMG, if the file's is missing or wrong",
    )
    group.add_argument(
        "--distance-mm",
        type=_positive,
        metavar="MM",
        help="the distance from source to detector, if a SNIRF file's is missing or wrong",
    )
    group.add_argument(
        "--length-unit",
        choices=("m", "cm", "mm"),
        help="the unit of a SNIRF file's positions, if the file names the wrong one",
    )


def open_from_arguments(path: Path | str, arguments: argparse.Namespace) -> Recording:
    """Open a recording as the flags ask, and say on standard error which channels were chosen."""
    named = {
        kind: _labels(values) for kind in KIND_NAMES if (values := getattr(arguments, kind.value))
    }
    recording = open_recording(
        path,
        channels=named,
        unit=arguments.unit,
        distance_mm=arguments.distance_mm,
        length_unit=arguments.length_unit,
    )
    chosen = _chosen(recording)
    if not chosen:
        raise InputError(
            f"{path}: it lacks an EEG, EOG, EMG, ECG or breathing channel by any usual label; "
            f"name one with --eeg, --eog, --emg, --ecg or --breath: "
            f"{list_labels(recording.setup.channels)}"
        )
    if unused := [channel for channel in recording.setup.channels if channel.kind is Kind.OTHER]:
        chosen.append(f"not used: {list_labels(unused)}")
    _tell(path, ["; ".join(chosen), *recording.notes])
    return recording


def add_hypnogram_arguments(parser: argparse.ArgumentParser, *, with_file: bool = True) -> None:
    """Leave `with_file` off for a command that finds its hypnograms by itself."""
    group = parser.add_argument_group("hypnograms")
    if with_file:
        group.add_argument(
            "--hypnogram", type=Path, metavar="FILE", help="a scorer's stages, in place of ours"
        )
    group.add_argument(
        "--stage-codes",
        metavar="CODES",
        help="what numbers mean: aasm (4 is REM), rk (4 is N4, 5 is REM), or a list: 1=W,2=R,...",
    )
    group.add_argument("--stage-column", metavar="NAME", help="the column that holds the stages")
    group.add_argument(
        "--hypnogram-epoch-s",
        type=_positive,
        default=EPOCH_S,
        metavar="S",
        help="how long a line lasts in a file without times (default: %(default)s)",
    )


def hypnogram_from_arguments(
    arguments: argparse.Namespace, recording: Recording | None, path: Path | None = None
) -> list[Stage] | None:
    """The stages in `path` or `--hypnogram`: one for each whole epoch of a recording, if given."""
    path = path or arguments.hypnogram
    if path is None:
        return None
    hypnogram = load_hypnogram(
        path,
        start=recording.start if recording else None,
        codes=arguments.stage_codes,
        column=arguments.stage_column,
        epoch_s=arguments.hypnogram_epoch_s,
    )
    stages, notes = hypnogram.stages, hypnogram.notes
    if recording:
        count = int(recording.duration_s / EPOCH_S + 1e-9)
        # Scorers differ on whether the last part of an epoch gets a stage.
        if len(stages) < count or {*stages[count + 1 :]} - {Stage.UNKNOWN}:
            notes.append(
                f"It has {len(stages)} epochs and the recording {count}; check that they belong "
                "together, and --hypnogram-epoch-s."
            )
        stages = stages[:count] + [Stage.UNKNOWN] * (count - len(stages))
    _tell(path, notes)
    return stages


def _positive(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return value


def _labels(values: Iterable[str]) -> list[str]:
    labels = (label.strip() for value in values for label in value.split(","))
    return [label for label in labels if label and label.lower() != _NO_CHANNEL]


def _chosen(recording: Recording) -> list[str]:
    setup = recording.setup
    parts = [
        f"{name}: {list_labels([setup.channels[index] for index in indices])}"
        for kind, name in KIND_NAMES.items()
        if (indices := setup.indices(kind))
    ]
    if setup.optics:
        parts.append(f"optical sites: {len({channel.site for channel in setup.optics.channels})}")
    return parts


def _tell(path: Path | str, lines: Iterable[str]) -> None:
    for line in lines:
        note(f"{Path(path).name}: {line}")
