"""Sound cues: the `cue` topic, `cues.csv`, `cue_eeg.csv` and the `sound` section."""

from __future__ import annotations

from typing import Annotated, ClassVar

from appliance.schema.base import Columns, Retention, Section, Texts, Topic, TopicMessage
from appliance.signals import Bools, Floats

CUE, SHAM_CUE = "cue", "sham_cue"
"""The kinds of event. While a night is blind, all cues are of the first."""


class CueMessage(TopicMessage, frozen=True):
    """A cue that was handed to the sound card. Its `time_s` is when the sound begins."""

    topic: ClassVar[Topic] = Topic("cue", "as played", "none", Retention.NIGHT)

    kind: Annotated[str, "slow_wave, spindle, stage or alarm"]
    sham: Annotated[bool | None, "Whether it was silent; unknown if the night is blind"]
    duration_s: Annotated[float, "How long it is to last"]
    sound: Annotated[str, "pink noise, alarm or a file's name"]


class CueColumns(Columns):
    """One row for each cue."""

    table: ClassVar[str] = "cues"

    time_s: Annotated[Floats, "When the sound begins"]
    kind: Annotated[Texts, "slow_wave, spindle, stage or alarm"]
    sham: Annotated[Bools, "Whether it was logged and not played"]
    duration_s: Annotated[Floats, "How long it lasted, which is less if it was cut short"]
    sound: Annotated[Texts, "pink noise, alarm or a file's name"]
    phase_deg: Annotated[Floats, "The slow oscillation's phase then: 0 peak, ±180 trough"]


class CueEegColumns(Columns):
    """The mean EEG around cues: one row for each kind and moment."""

    table: ClassVar[str] = "cue_eeg"

    kind: Annotated[Texts, "cue or sham_cue"]
    time_s: Annotated[Floats, "From the start of the sound"]
    mean_uv: Annotated[Floats, "The mean, each cue's own mean removed"]
    error_uv: Annotated[Floats, "Its standard error"]


class SoundSection(Section):
    """The cues of a night or a rehearsal, without the alarm."""

    section: ClassVar[str] = "sound"

    mode: Annotated[str, "slow_wave, spindle or stage"]
    channel: Annotated[str, "The EEG lead that was followed"]
    cues: Annotated[int, "Their number, sham included"]
    sham_cues: Annotated[int | None, "How many were sham; unknown while the night is blind"]
    target_deg: Annotated[float | None, "The phase that was aimed at"]
    mean_phase_deg: Annotated[float | None, "The phases' circular mean, if the polarity is known"]
    phase_sd_deg: Annotated[float | None, "Their circular SD"]
    latency_ms: Annotated[float, "From the deciding sample to the sound, as it was set"]
