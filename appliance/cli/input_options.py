"""The flags of every command that opens a recording or a hypnogram."""

from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import msgspec

from appliance.analysis.staging.settings import Polarity
from appliance.cli.flags import Flag, Group, finite, positive
from appliance.results.inputs import HypnogramFormat, ReadOptions
from appliance.signals import EPOCH_S, Kind
from appliance.storage.montage import KIND_NAMES

_NO_CHANNEL = "none"
_CHANNELS = Group(
    "choosing channels",
    "Channels are found by their labels. A flag replaces what was found for its kind: give\n"
    f"labels between commas, C4-M1 for the difference of two channels, or '{_NO_CHANNEL}'.",
)
_TOGETHER = Group("EEG and light from two devices")
_HYPNOGRAMS = Group("hypnograms")

HypnogramFlag: TypeAlias = Annotated[
    Path | None, Flag("a scorer's stages, in place of ours", "FILE", group=_HYPNOGRAMS)
]


def _channels(kind: Kind) -> Flag:
    return Flag(f"the {KIND_NAMES[kind]} channels", "LABELS", repeat="append", group=_CHANNELS)


class ReadingFlags(msgspec.Struct, kw_only=True):
    """Which channels to use, and in what units."""

    eeg: Annotated[list[str] | None, _channels(Kind.EEG)] = None
    eog: Annotated[list[str] | None, _channels(Kind.EOG)] = None
    emg: Annotated[list[str] | None, _channels(Kind.EMG)] = None
    ecg: Annotated[list[str] | None, _channels(Kind.ECG)] = None
    breath: Annotated[list[str] | None, _channels(Kind.BREATH)] = None
    abdomen: Annotated[list[str] | None, _channels(Kind.ABDOMEN)] = None
    airflow: Annotated[list[str] | None, _channels(Kind.AIRFLOW)] = None
    spo2: Annotated[list[str] | None, _channels(Kind.SPO2)] = None
    unit: Annotated[
        str | None,
        Flag(
            "V, mV or uV: the unit of EEG, EOG and EMG, if the file's is missing or wrong",
            group=_CHANNELS,
        ),
    ] = None
    distance_mm: Annotated[
        float | None,
        Flag(
            "the distance from source to detector, if a SNIRF file's is missing or wrong",
            "MM",
            positive,
            group=_CHANNELS,
        ),
    ] = None
    length_unit: Annotated[
        Literal["m", "cm", "mm"] | None,
        Flag(
            "the unit of a SNIRF file's positions, if the file names the wrong one", group=_CHANNELS
        ),
    ] = None
    polarity: Annotated[
        Polarity | None,
        Flag("inverted if the EEG is stored upside down; auto tells by its sleep", group=_CHANNELS),
    ] = None

    def options(self) -> ReadOptions:
        given = {
            Kind.EEG: self.eeg,
            Kind.EOG: self.eog,
            Kind.EMG: self.emg,
            Kind.ECG: self.ecg,
            Kind.BREATH: self.breath,
            Kind.ABDOMEN: self.abdomen,
            Kind.AIRFLOW: self.airflow,
            Kind.SPO2: self.spo2,
        }
        channels = {kind: _labels(values) for kind, values in given.items() if values}
        return ReadOptions(channels, self.unit, self.distance_mm, self.length_unit, self.polarity)


class NirsFlags(msgspec.Struct, kw_only=True):
    """Another device's light, to be read with the recording."""

    nirs: Annotated[
        Path | None, Flag("a SNIRF file that was recorded with the EEG", "FILE", group=_TOGETHER)
    ] = None
    nirs_offset_s: Annotated[
        float | None,
        Flag(
            "how long after the EEG it began (default: by their start times)",
            "S",
            finite,
            group=_TOGETHER,
        ),
    ] = None

    def added_to(self, reading: ReadOptions) -> ReadOptions:
        return msgspec.structs.replace(reading, nirs=self.nirs, nirs_offset_s=self.nirs_offset_s)


class HypnogramFormatFlags(msgspec.Struct, kw_only=True):
    """How to read a hypnogram."""

    stage_codes: Annotated[
        str | None,
        Flag(
            "what numbers mean: aasm (4 is REM), rk (4 is N4, 5 is REM), or a list: 1=W,2=R,...",
            "CODES",
            group=_HYPNOGRAMS,
        ),
    ] = None
    stage_column: Annotated[
        str | None,
        Flag("the column that holds the stages, by name or number", "NAME", group=_HYPNOGRAMS),
    ] = None
    hypnogram_epoch_s: Annotated[
        float,
        Flag(
            "how long a line lasts in a file without times (default: %(default)s)",
            "S",
            positive,
            group=_HYPNOGRAMS,
        ),
    ] = EPOCH_S
    hypnogram_times: Annotated[
        str | None,
        Flag(
            "what the columns of times are, from the left: start, end, duration, epoch or skip; "
            "their unit: s, ms, min, h or epochs; and whether hh:mm:ss is clock or elapsed",
            "WORD,...",
            group=_HYPNOGRAMS,
        ),
    ] = None

    def options(self) -> HypnogramFormat:
        return HypnogramFormat(
            self.stage_codes, self.stage_column, self.hypnogram_epoch_s, self.hypnogram_times
        )


def _labels(values: list[str]) -> list[str]:
    labels = (label.strip() for value in values for label in value.split(","))
    return [label for label in labels if label and label.lower() != _NO_CHANNEL]
