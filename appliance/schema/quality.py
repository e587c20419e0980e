"""Electrode quality: the `quality` topic, `quality.csv` and the `quality` section."""

from __future__ import annotations

from typing import Annotated, ClassVar

import msgspec

from appliance.schema.base import Columns, Retention, Section, Texts, Topic, TopicMessage
from appliance.signals import Floats

_HIGH_FLOOR_PCT = 20.0


class QualityMessage(TopicMessage, frozen=True):
    """Two seconds of every channel. Each list but `problems` has one item for each channel."""

    topic: ClassVar[Topic] = Topic("quality", "1 in 2 s", "none", Retention.SPARSE)

    channels: Annotated[list[str], "The channels' labels"]
    units: Annotated[list[str], "The unit of offset, rms and hum"]
    states: Annotated[list[str], "off, lost, railed, flat, noisy, hum or good"]
    off_pct: Annotated[list[float | None], "Samples with a detached electrode"]
    lost_pct: Annotated[list[float | None], "Samples missing for another reason"]
    railed_pct: Annotated[list[float | None], "Samples at the amplifier's limit"]
    offset: Annotated[list[float | None], "The mean"]
    rms: Annotated[list[float | None], "The RMS without drift and hum"]
    hum: Annotated[list[float | None], "The RMS of the mains hum"]
    mains_hz: Annotated[list[float | None], "The hum's frequency"]
    problems: Annotated[list[str], "A sentence for each lasting fault, with what to do"]
    noise_floor_uv: Annotated[list[float | None], "An EEG or EOG lead's steady noise, as RMS"] = (
        msgspec.field(default_factory=list)
    )


class QualityColumns(Columns):
    """One row for each epoch and channel: the share of its two-second windows in each state."""

    table: ClassVar[str] = "quality"

    onset_s: Annotated[Floats, "When the epoch began"]
    channel: Annotated[Texts, "The channel's label"]
    off_pct: Annotated[Floats, "An electrode was detached"]
    lost_pct: Annotated[Floats, "Samples were missing"]
    railed_pct: Annotated[Floats, "The amplifier was at its limit"]
    flat_pct: Annotated[Floats, "The signal was flat"]
    noisy_pct: Annotated[Floats, "The signal was too large to be real"]
    hum_pct: Annotated[Floats, "Usable, with strong mains hum"]
    good_pct: Annotated[Floats, "Usable, with no fault"]
    noise_floor_uv: Annotated[Floats, "An EEG or EOG lead's steady noise so far, as RMS"]


class ChannelQualitySummary(msgspec.Struct):
    """One channel over the whole recording."""

    channel: Annotated[str, "The channel's label"]
    verdict: Annotated[str, "good, fair or poor by the usable share; absent if it never had signal"]
    usable_pct: Annotated[float, "Time that was good or had only hum"]
    off_pct: Annotated[float, "Time with a detached electrode"]
    lost_pct: Annotated[float, "Time with missing samples"]
    railed_pct: Annotated[float, "Time at the amplifier's limit"]
    flat_pct: Annotated[float, "Time with a flat signal"]
    noisy_pct: Annotated[float, "Time with a signal too large to be real"]
    hum_pct: Annotated[float, "Time with strong mains hum"]
    unit: Annotated[str, "The unit of rms and hum"]
    rms: Annotated[float | None, "Mean RMS while usable, without drift and hum"]
    hum: Annotated[float | None, "Mean RMS of the mains hum while usable"]
    noise_floor_uv: Annotated[float | None, "An EEG or EOG lead's median noise floor, as RMS"] = (
        None
    )
    high_floor_pct: Annotated[float, "Time with a high noise floor, which is fair at best"] = 0.0

    @property
    def has_high_floor(self) -> bool:
        """For longer than tense wake would explain."""
        return self.high_floor_pct >= _HIGH_FLOOR_PCT


class QualitySection(Section):
    """How much of each channel was usable."""

    section: ClassVar[str] = "quality"

    channels: Annotated[list[ChannelQualitySummary], "One item for each channel"]
    hum_hz: Annotated[float | None, "The frequency of strong mains hum, if there was any"]
