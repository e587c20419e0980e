"""The types that every part shares: channels, blocks, stages, events and recordings.

Times are seconds of the sample clock from a recording's first sample.
"""

from __future__ import annotations

import enum
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

_MOST_BLOCK_SAMPLES = 5_000_000
SIMULATED_SOURCES = ("simulated", "replay")
"""The sources that record no sleeper."""
EPOCH_S = 30
SAMPLE_RATE_HZ = 250
RAIL_MARGIN = 5e-4
"""Share of the range, at each end, that counts as the rail: converters round their limits."""
ADS1299_CODE_LIMIT = 2**23 - 1

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Table: TypeAlias = dict[str, NDArray[Any]]
"""Equally long columns by name. An unknown number is NaN, and unknown text is empty."""


OUT_OF_MEMORY = (
    "there is not enough memory for this; choose fewer channels or a shorter recording, "
    "or use a computer with more"
)


class InputError(Exception):
    """An error that the user can put right, told in one line: the file, the cause, the remedy."""


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A section of the config file. `__post_init__` refuses bad values with a ValueError."""


class Stage(enum.StrEnum):
    """The six stages. N3 and N4 together are the AASM's N3."""

    W = "W"
    N1 = "N1"
    N2 = "N2"
    N3 = "N3"
    N4 = "N4"
    R = "R"
    UNKNOWN = "?"


class Kind(enum.StrEnum):
    """What a channel measures."""

    EEG = "eeg"
    EOG = "eog"
    EMG = "emg"
    ECG = "ecg"
    BREATH = "breath"
    """A belt, which shows the effort to breathe."""
    OTHER = "other"
    AIRFLOW = "airflow"
    SPO2 = "spo2"
    """Oxygen saturation by pulse oximetry, in percent."""
    ABDOMEN = "abdomen"
    """The second belt, around the abdomen. A file's only belt is `BREATH`, wherever it is worn."""


BELTS = (Kind.BREATH, Kind.ABDOMEN)


@dataclass(frozen=True)
class Channel:
    """One biopotential or belt signal. EEG, EOG and EMG are always in microvolts."""

    label: str
    """The channel's name."""
    kind: Kind
    """What it measures."""
    rate_hz: float
    """Its sample rate."""
    unit: str = "uV"
    """Its unit."""
    limits: tuple[float, float] | None = None
    """The lowest and highest value that can be recorded, where known."""


@dataclass(frozen=True)
class LightChannel:
    """One wavelength at one optical site."""

    site: str
    """The optical site."""
    wavelength_nm: float
    """The light's wavelength."""
    distance_mm: float
    """From source to detector."""


@dataclass(frozen=True)
class LightChannelWithDpf(LightChannel):
    """One whose file states the path-length factor that it was recorded with."""

    dpf: float


@dataclass(frozen=True)
class Optics:
    """The optical probe."""

    channels: tuple[LightChannel, ...]
    """The light channels, in the order of their rows."""
    rate_hz: float
    """Optical frames in a second."""
    saturation: float | None = None
    """The reading at which the detector clips, where known."""


@dataclass(frozen=True)
class Setup:
    """A recording's channels and optical probe."""

    channels: tuple[Channel, ...] = ()
    optics: Optics | None = None
    mains_hz: float | None = None
    crosstalk_hz: float | None = None
    """Where the LEDs leak into the biopotentials, if that is within the sleep band."""

    def __repr__(self) -> str:
        labels = textwrap.shorten(", ".join(channel.label for channel in self.channels), 140)
        light = len(self.optics.channels) if self.optics else 0
        return f"<Setup: {labels or 'no channels'}; {light} light channels>"

    def indices(self, kind: Kind) -> list[int]:
        """Positions of the channels of one kind."""
        return [index for index, channel in enumerate(self.channels) if channel.kind is kind]

    @property
    def block_s(self) -> float:
        """How many whole seconds to read at once: two minutes, or less of a wide recording."""
        per_s = sum(channel.rate_hz for channel in self.channels)
        per_s += len(self.optics.channels) * self.optics.rate_hz if self.optics else 0
        return float(min(max(_MOST_BLOCK_SAMPLES // max(per_s, 1), 1), 120))


@dataclass(frozen=True)
class Light:
    """Detector readings as light channels by frames: volts from the board, any unit from a file.

    A frame that was lost, late or dark is NaN.
    """

    lit: Floats
    ambient: Floats | None = None
    current_ma: Floats | None = None

    def __repr__(self) -> str:
        return f"<Light: {' by '.join(map(str, self.lit.shape))} readings>"


@dataclass(frozen=True)
class Block:
    """The next stretch of a recording, of any length, with one array for each channel.

    Blocks follow each other with no hole. A sample is NaN where there is no signal: in a gap,
    in a lost or corrupt frame, and while an electrode is off. `detached` tells the last apart.
    """

    signals: tuple[Floats, ...] = ()
    light: Light | None = None
    detached: tuple[Bools, ...] | None = None

    def __repr__(self) -> str:
        longest = max(map(len, self.signals), default=0)
        return f"<Block: {len(self.signals)} channels of up to {longest} samples; {self.light}>"


@dataclass(frozen=True)
class Mark:
    """A person's note, a protocol's cue or a file's annotation."""

    onset_s: float
    """When it began."""
    text: str
    """What was noted."""
    duration_s: float = 0.0
    """How long it lasts."""


@dataclass(frozen=True)
class Event:
    """An event detected in the signal, such as a spindle or a gap."""

    onset_s: float
    duration_s: float
    kind: str
    channel: str = ""
    amplitude_uv: float = math.nan
    frequency_hz: float = math.nan


class MessageBody(Protocol):
    """What `LiveResult` needs of a `schema.base.TopicMessage`."""

    @property
    def topic_name(self) -> str: ...

    def to_fields(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class LiveResult:
    """A message on its way to the feed. `time_s` is the start of what it describes."""

    message: MessageBody
    time_s: float
    array: NDArray[np.floating[Any]] | None = None

    @property
    def topic(self) -> str:
        return self.message.topic_name

    @property
    def fields(self) -> dict[str, Any]:
        """The message in its public form, for encoding."""
        return self.message.to_fields()


class Recording(Protocol):
    """A night folder or a signal file, read a stretch at a time."""

    @property
    def setup(self) -> Setup: ...

    @property
    def duration_s(self) -> float: ...

    @property
    def start(self) -> datetime | None: ...

    @property
    def marks(self) -> Sequence[Mark]: ...

    @property
    def notes(self) -> Sequence[str]:
        """What the reader chose or worked around, in a user's words."""

    def read(self, start_s: float, stop_s: float) -> Block:
        """The samples whose times lie in [start_s, stop_s), cut to the recording's length."""


def sample_at(time_s: float, rate_hz: float) -> int:
    """Index of the first sample at or after a time, so that adjoining reads share no sample."""
    return math.ceil(time_s * rate_hz - 1e-6)


def blocks(recording: Recording, block_s: float = 120.0) -> Iterator[Block]:
    """A whole recording, in order."""
    for index in range(math.ceil(recording.duration_s / block_s)):
        yield recording.read(index * block_s, (index + 1) * block_s)


def read_channels(
    recording: Recording, indices: Sequence[int], start_s: float, stop_s: float
) -> list[Floats]:
    """Some channels over a span, with no more than a block of the others in memory."""
    block_s, pieces = recording.setup.block_s, list[list[Floats]]()
    while not pieces or start_s < min(stop_s, recording.duration_s):
        signals = recording.read(start_s, min(start_s + block_s, stop_s)).signals
        pieces.append([signals[index].copy() for index in indices])
        start_s += block_s
    return [np.concatenate([piece.pop(0) for piece in pieces]) for _ in indices]


class SampleFlag(enum.IntFlag):
    """What went wrong with one ADS1299 sample. The values are stored in nights."""

    LOST = 1
    CORRUPT = 2
    LATE = 4
    CHIP_RESET = 8
    GAP = 16
    """Nothing was sampling: the box was off, or waiting."""
    ALIGNED = 32
    """A second chip's sample was dropped or repeated here. It is still signal."""

    NO_SIGNAL = LOST | CORRUPT | LATE | CHIP_RESET | GAP


class LightFlag(enum.IntFlag):
    """Why one optical frame is not signal. The values are stored in nights."""

    LOST = 1
    CORRUPT = 2
    LATE = 4
    DARK = 8


@dataclass(frozen=True)
class Acquisition:
    """The scales and channels that turn a board's frames into blocks."""

    board: str
    setup: Setup
    uv_per_code: tuple[float, ...]
    volts_per_light_sum: float = 0.0
    source: str = "board"
    """`board`, `simulated` or `replay`."""


@dataclass(frozen=True)
class Frames:
    """A board's raw samples: whole optical frames, with no hole. Missing ones are flagged zeros.

    A board without optics has no rows and no columns in the light arrays.
    """

    codes: NDArray[np.int32]
    """Channels by samples, positive when the scalp or the + electrode is."""
    flags: NDArray[np.int32]
    lead_off: NDArray[np.int32]
    """For each sample, bit n is set while an electrode of channel n is off."""
    drdy_ns: NDArray[np.int64]
    """For each sample, the board's monotonic clock; estimated where the sample is missing."""
    lit_sums: NDArray[np.int32]
    """Light channels by optical frames: each slot's sum of conversions."""
    ambient_sums: NDArray[np.int32]
    current_ua: NDArray[np.int32]
    light_flags: NDArray[np.int32]
