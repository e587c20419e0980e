"""Disturbed breathing: the `apnea` topic, four tables, and two sections."""

from __future__ import annotations

from typing import Annotated, ClassVar

import msgspec
import numpy as np
from msgspec import field

from appliance.schema.base import Columns, Integers, Retention, Section, Texts, Topic, TopicMessage
from appliance.schema.events import EventColumns
from appliance.signals import Bools, Floats

APNEA_KINDS = ("obstructive_apnea", "central_apnea", "mixed_apnea", "apnea")
"""The last is an apnea during which no belt could be read."""
HYPOPNEA, REDUCTION, PAUSE, DESATURATION = "hypopnea", "reduction", "pause", "desaturation"
DISTURBED = 0.5
"""A minute counts as disturbed from this probability on."""


class ApneaMessage(TopicMessage, frozen=True):
    """One minute, judged by the heartbeats alone."""

    topic: ClassVar[Topic] = Topic("apnea", "1 a minute", "370 s", Retention.NIGHT)

    p_apnea: Annotated[float | None, "The probability of an apnea or hypopnea"]
    withheld: Annotated[str | None, "Why there is none: poor_beats or irregular_rhythm"]


class ApneaColumns(Columns):
    """One row for each minute from the start, judged by the heartbeats alone."""

    table: ClassVar[str] = "apnea"

    onset_s: Annotated[Floats, "The start of the minute"]
    p_apnea: Annotated[Floats, "The probability of an apnea or hypopnea"]
    withheld: Annotated[Texts, "Why there is none: poor_beats or irregular_rhythm"]


class BreathingColumns(Columns):
    """One row for each second."""

    table: ClassVar[str] = "breathing"

    time_s: Annotated[Floats, "The start of the second"]
    excursion_pct: Annotated[Floats, "The depth of breathing, against its running baseline"]
    spo2_pct: Annotated[Floats, "Oxygen saturation"]


class BreathingEventColumns(Columns):
    """One row for each apnea, hypopnea, pause or reduction."""

    table: ClassVar[str] = "breathing_events"

    onset_s: Annotated[Floats, "When it began"]
    duration_s: Annotated[Floats, "How long it lasted"]
    kind: Annotated[Texts, "One of the four apneas, hypopnea, pause or reduction"]
    channel: Annotated[Texts, "The sensor that shows it"]
    stage: Annotated[Texts, "The stage in which it began, or else the sleep in which it ended"]
    excursion_pct: Annotated[Floats, "The median depth of breathing, against the baseline"]
    desaturation_pct: Annotated[Floats, "The fall of SpO2 after it; 0 if under 3 points"]
    arousal: Annotated[Floats, "1 if an arousal began in it or within 5 s of its end; needs EEG"]
    counted: Annotated[Floats, "1 if it counts toward the events an hour"]


def hypopnea_rows(events: EventColumns, judged: BreathingEventColumns) -> Bools:
    """Which events are the reductions that proved to be hypopneas, under either name."""
    proved = np.isin(events.onset_s, judged.onset_s[judged.kind == HYPOPNEA])
    return proved & np.isin(events.kind, (REDUCTION, HYPOPNEA))


class ApneaResponseColumns(Columns):
    """One row for each series, stage and second around the onset of the counted events."""

    table: ClassVar[str] = "apnea_responses"

    series: Annotated[Texts, "hbo_um, hbr_um, heart_bpm, arousal_pct or spo2_pct"]
    stage: Annotated[Texts, "The stage at the onsets, or all"]
    events: Annotated[Integers, "The number of events"]
    time_s: Annotated[Floats, "The start of the second, from the onset"]
    change: Annotated[Floats, "The change from before the onset, in the series' unit"]
    low: Annotated[Floats, "The lower end of its 95 % interval"]
    high: Annotated[Floats, "The upper end"]


class BreathingSensorsSection(Section):
    """The channels that the events were found in. One without usable signal is left out."""

    section: ClassVar[str] = "breathing_sensors"

    airflow: Annotated[list[str], "The airflow sensors"]
    belts: Annotated[list[str], "The effort belts"]
    oximeter: Annotated[str | None, "The SpO2 channel"]


class HeartEstimate(msgspec.Struct):
    """Disturbed breathing as the heartbeats show it."""

    minutes: Annotated[int, "The minutes that have a value"]
    withheld_share: Annotated[float, "The share of all minutes that have none"]
    irregular_minutes: Annotated[int, "Those that have none because the rhythm is irregular"]
    disturbed_minutes: Annotated[int, "The minutes with a probability of 0.5 or more"]
    disturbed_share: Annotated[float | None, "Their share of the minutes that have a value"]


class Oximetry(msgspec.Struct):
    """Oxygen saturation, over the time that counts and in which the oximeter had signal."""

    hours: Annotated[float, "That time"]
    mean_pct: Annotated[float | None, "The mean SpO2"]
    lowest_pct: Annotated[float | None, "The lowest"]
    odi3_per_h: Annotated[float | None, "The ODI: falls of 3 points or more in an hour"]
    odi4_per_h: Annotated[float | None, "The same for 4 points"]
    under_90_min: Annotated[float, "The time under 90 %"]
    under_90_share: Annotated[float | None, "Its share"]
    hypoxic_burden_pct_min_per_h: Annotated[float | None, "The events' area of fall; needs airflow"]


class StageEvents(msgspec.Struct):
    """The counted events of one stage."""

    hours: Annotated[float, "The time with usable breathing"]
    events: Annotated[int, "Their number"]
    events_per_h: Annotated[float | None, "Their rate"]
    arousal_share: Annotated[float | None, "The share that end in an arousal"]


class BreathingResponsePeak(msgspec.Struct):
    """The largest change of one series after the events' onset."""

    series: Annotated[str, "As in apnea_responses.csv"]
    stage: Annotated[str, "The stage at the onsets, or all"]
    events: Annotated[int, "The number of events"]
    peak: Annotated[float | None, "The change, in the series' unit"]
    peak_s: Annotated[float, "When it comes"]
    p_corrected: Annotated[float, "Against shifted events, over all series, stages and seconds"]
    responds: Annotated[bool, "Whether that is 0.01 or less"]


class ApneaSection(Section):
    """Disturbed breathing over the recording: an estimate for research, and no diagnosis."""

    section: ClassVar[str] = "apnea"

    sensors: Annotated[list[str], "What the figures rest on"]
    limits: Annotated[list[str], "What those sensors cannot see"]
    basis: Annotated[str, "What an hour is of: sleep or, with too few stages, recording"]
    heart: Annotated[HeartEstimate | None, "From the heartbeats alone"] = None
    hours: Annotated[float | None, "The time that counts, with usable breathing"] = None
    events_per_h: Annotated[float | None, "Counted events in an hour; from belts, no AHI"] = None
    ahi: Annotated[float | None, "Apneas and hypopneas in an hour; needs airflow and SpO2"] = None
    counts: Annotated[dict[str, int], "The counted events by kind"] = field(default_factory=dict)
    median_duration_s: Annotated[float | None, "Their median length"] = None
    oximetry: Annotated[Oximetry | None, "From SpO2"] = None
    by_stage: Annotated[dict[str, StageEvents], "For each stage of sleep"] = field(
        default_factory=dict
    )
    responses: Annotated[list[BreathingResponsePeak], "Hemoglobin, heart rate and arousals"] = (
        field(default_factory=list)
    )
