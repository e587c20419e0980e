"""What the supervisor and the sound process say to each other, one message to a packet."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import msgspec

from appliance.hardware.settings import BoardSettings
from appliance.hardware.tap import LeadWiring
from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.staging import StageMessage
from appliance.signals import Channel
from appliance.sound.settings import SoundSettings
from appliance.storage.night.journal import Cue

PACKET_BYTES = 65_536
READY_EVERY_S = 3.0
PROGRESS_EVERY_S = 0.25
"""In its place while a cue is unfinished, so that a failure leaves its true length known."""
NEWS_TOPICS = (StageMessage.topic.name, HemoglobinMessage.topic.name)


class Staged(msgspec.Struct, frozen=True, tag=True):
    """The live stage of the epoch that began at `onset_s`."""

    onset_s: float
    stage: str
    probabilities: dict[str, float] = {}
    doubts: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    """The leads that the stager found bad."""

    def has_fault(self, label: str) -> bool:
        """Whether a fault of the signal casts doubt on the stage, or spoils this lead."""
        return bool(self.doubts) or label in self.left_out

    def is_in(self, stages: tuple[str, ...]) -> bool:
        return self.stage.replace("N4", "N3") in stages


class Moved(msgspec.Struct, frozen=True, tag=True):
    """The optical probe moved in the second that began at `time_s`."""

    time_s: float


class AlarmDue(msgspec.Struct, frozen=True, tag=True):
    """The wall clock was set, and the alarm is now due at `time_s`."""

    time_s: float


def news_in(topic: str, time_s: float, fields: Mapping[str, Any]) -> list[Staged | Moved]:
    """What a live result tells the gate."""
    if topic == StageMessage.topic.name:
        chances = {name: float(p or 0) for name, p in fields["probabilities"].items()}
        faults = tuple(fields["doubts"]), tuple(fields["left_out"])
        return [Staged(time_s, str(fields["stage"]), chances, *faults)]
    if topic == HemoglobinMessage.topic.name and any("motion" in of for of in fields["flags"]):
        return [Moved(time_s)]
    return []


class Begin(msgspec.Struct, frozen=True, tag=True):
    """The first message: all that the process needs to know."""

    settings: SoundSettings
    channel: Channel
    mains_hz: float | None
    night: str
    alarm_s: float | None
    is_real_time: bool
    """If not, no device is opened, and every cue is sham."""
    board: BoardSettings | None = None
    """For the pulse at each cue."""


class Samples(msgspec.Struct, frozen=True, tag=True):
    """Upright EEG from sample number `first`, as float64, and the last one's monotonic time."""

    first: int
    eeg_uv: bytes
    last_s: float


class Tapped(msgspec.Struct, frozen=True, tag=True):
    """In place of `Samples`: where the process reads them by itself, from now on."""

    descriptor: int
    wiring: LeadWiring
    uv_per_code: float
    """Negative if the lead is upside down."""
    sample: int
    """The number of a recent sample in the night."""
    number: int
    """That of the same sample in the tap."""
    clock_shift_ns: int


class Ready(msgspec.Struct, frozen=True, tag=True):
    """The device is open, and samples are wanted. It is said again while the process works."""

    played_s: float = 0.0
    """The time in the night up to which the card has been given sound or silence."""


def is_unfinished(cue: Cue, played_s: float) -> bool:
    """Whether more of a cue is left than the reports of progress can resolve."""
    return max(played_s, cue.time_s) + PROGRESS_EVERY_S < cue.time_s + cue.duration_s


class Played(msgspec.Struct, frozen=True, tag=True):
    """A cue that was handed over, or the same one again once it has been cut short."""

    cue: Cue
    late_s: float = math.nan
    spare_s: float = math.nan
    """How long before its start it was handed over."""


class Missed(msgspec.Struct, frozen=True, tag=True):
    """A cue could not start in time, and was not played."""


class Failed(msgspec.Struct, frozen=True, tag=True):
    """The last message of a process that cannot go on."""

    cause: str


ToProcess: TypeAlias = Begin | Samples | Tapped | Staged | Moved | AlarmDue
FromProcess: TypeAlias = Ready | Played | Missed | Failed
