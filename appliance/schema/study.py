"""A study's own tables. In the files, a night's rows begin with the columns of `NightKey`."""

from __future__ import annotations

from typing import Annotated, ClassVar

import msgspec

from appliance.schema.base import Columns, Texts
from appliance.signals import Floats

ALL_CONDITIONS = "(all)"


class NightKey(msgspec.Struct, frozen=True):
    """What each row of a night begins with."""

    subject: Annotated[str, "The code of the person who slept"]
    session: Annotated[str, "Which of that person's visits it was"]
    condition: Annotated[str, "The treatment or group"]
    night: Annotated[str, "The night's name, unique in the study"]


class NightFacts(msgspec.Struct):
    """The columns of `nights.csv` that come before the summary's figures."""

    box: Annotated[str, "The name of the box that recorded it"]
    age_years: Annotated[float | None, "The person's age"]
    sex: Annotated[str, "female, male or other"]
    path: Annotated[str, "The night's folder, or the file"]
    included: Annotated[bool, "1 if the night is in the other tables"] = False
    reason: Annotated[str, "Why it is not"] = ""
    source: Annotated[str, "board, simulated, replay or file"] = ""
    start: Annotated[str | None, "Local time of the first sample, ISO 8601"] = None
    duration_s: Annotated[float | None, "The recording's length"] = None
    scored_by: Annotated[str, "Whose stages count: somnobox or scorer"] = ""
    software: Annotated[str, "The release that analyzed it"] = ""
    dpf_source: Annotated[str, "The path-length factor's origin: given, age, tissue, fallback"] = ""
    warnings: Annotated[str, "What limits its results"] = ""
    start_unsure: Annotated[bool, "1 if nothing had set the box's clock"] = False


class StageHemoglobinColumns(Columns):
    """One row for each site, quantity and stage."""

    table: ClassVar[str] = "hemoglobin_by_stage"

    site: Annotated[Texts, "The optical site, or all for the mean of the long ones"]
    quantity: Annotated[Texts, "hbo, hbr or hbt"]
    scheme: Annotated[Texts, "stages for the six; groups for wake, light, deep and rem"]
    stage: Annotated[Texts, "The stage, or the group of stages"]
    epochs: Annotated[Floats, "Its epochs with usable light"]
    mean_um: Annotated[Floats, "Their plain mean, drift included"]
    reference: Annotated[Texts, "What the change is counted from: wake, if there is enough of it"]
    change_um: Annotated[Floats, "The fitted change from the reference, without drift"]
    low_um: Annotated[Floats, "The lower end of its 95 % interval within the night"]
    high_um: Annotated[Floats, "The upper end"]


class StageSpectrumColumns(Columns):
    """One row for each EEG lead, stage and frequency."""

    table: ClassVar[str] = "spectra_by_stage"

    channel: Annotated[Texts, "The lead"]
    stage: Annotated[Texts, "One of the six stages"]
    frequency_hz: Annotated[Floats, "The frequency"]
    epochs: Annotated[Floats, "The stage's epochs that are at most half artifact"]
    density_db: Annotated[Floats, "Their mean density, then in dB over 1 µV²/Hz"]


class StageBandColumns(Columns):
    """One row for each EEG lead, stage and band."""

    table: ClassVar[str] = "bands_by_stage"

    channel: Annotated[Texts, "The lead"]
    stage: Annotated[Texts, "One of the six stages"]
    band: Annotated[Texts, "The band's name"]
    epochs: Annotated[Floats, "The stage's epochs that are at most half artifact"]
    power_uv2: Annotated[Floats, "Their mean power"]
    power_db: Annotated[Floats, "The same in dB over 1 µV²"]


class StageHeartColumns(Columns):
    """One row for each stage."""

    table: ClassVar[str] = "heart_by_stage"

    stage: Annotated[Texts, "One of the six stages"]
    epochs: Annotated[Floats, "Its epochs that have heart rate variability"]
    mean_ms: Annotated[Floats, "The mean normal-to-normal interval"]
    sdnn_ms: Annotated[Floats, "The intervals' standard deviation"]
    rmssd_ms: Annotated[Floats, "The RMS of successive differences"]
    pnn50: Annotated[Floats, "The percentage of successive differences over 50 ms"]
    lf_hf: Annotated[Floats, "Power at 0.04–0.15 Hz (LF) over that at 0.15–0.4 Hz (HF)"]
    lf_ms2: Annotated[Floats, "LF power"]
    hf_ms2: Annotated[Floats, "HF power"]


class StageBreathingColumns(Columns):
    """One row for each stage of sleep."""

    table: ClassVar[str] = "breathing_by_stage"

    stage: Annotated[Texts, "The stage"]
    hours: Annotated[Floats, "The time with usable breathing"]
    events: Annotated[Floats, "The counted apneas, hypopneas and pauses"]
    events_per_h: Annotated[Floats, "Their rate; from belts alone it is no AHI"]
    arousal_share: Annotated[Floats, "The share that end in an arousal"]


class Exclusion(msgspec.Struct):
    """A row of `exclusions.csv`."""

    part: Annotated[str, "What is left out: night, lead, site, heart, or group results"]
    name: Annotated[str, "The lead, site or table"]
    rule: Annotated[str, "The flag, without its dashes, or the check that left it out"]
    reason: Annotated[str, "Why"]


class Measure(msgspec.Struct, frozen=True):
    """One quantity that is compared across people."""

    table: Annotated[str, "The table that the values come from"]
    measure: Annotated[str, "Its column there, which gives the unit"]
    place: Annotated[str, "The site or lead"] = ""
    quantity: Annotated[str, "hbo, hbr or hbt; the band; or the series"] = ""
    kind: Annotated[str, "The kind of event"] = ""
    stage: Annotated[str, "The stage, or group of stages"] = ""
    time_s: Annotated[float | None, "The time from the event's onset"] = None


class PersonMean(msgspec.Struct):
    """A row of `people.csv`, after its measure."""

    subject: Annotated[str, "The code of the person who slept"]
    condition: Annotated[str, "The treatment or group"]
    nights: Annotated[int, "The person's nights that have this measure"]
    value: Annotated[float, "Their mean, in the measure's unit"]


class GroupMean(msgspec.Struct):
    """A row of `group_means.csv`, after its measure."""

    condition: Annotated[str, "The condition, or (all) for each person's mean over conditions"]
    people: Annotated[int, "How many people have a value"]
    mean: Annotated[float, "The mean of their values, in the measure's unit"]
    sd: Annotated[float, "Their standard deviation"]
    low: Annotated[float, "The lower end of the mean's 95 % interval"]
    high: Annotated[float, "The upper end"]
    p: Annotated[float, "For a measure that is a change: the t test that it is zero"]
    p_holm: Annotated[float, "The same, corrected for all tests of this table and condition"]


class GroupDifference(msgspec.Struct):
    """A row of `group_differences.csv`, after its measure."""

    condition: Annotated[str, "The condition"]
    reference: Annotated[str, "The condition that is subtracted"]
    test: Annotated[str, "paired, or welch for different people"]
    people: Annotated[int, "How many people the test rests on"]
    people_left_out: Annotated[int, "Those with a value who do not fit that test"]
    difference: Annotated[float, "The mean difference, in the measure's unit"]
    low: Annotated[float, "The lower end of its 95 % interval"]
    high: Annotated[float, "The upper end"]
    df: Annotated[float, "The degrees of freedom"]
    p: Annotated[float, "The two-sided t test that it is zero"]
    p_holm: Annotated[float, "The same, corrected for all tests of this table and comparison"]


class StudyResults(msgspec.Struct):
    """What a study's report shows."""

    nights: list[tuple[NightKey, NightFacts]]
    exclusions: list[tuple[NightKey, Exclusion]]
    people: dict[Measure, list[PersonMean]]
    means: list[tuple[Measure, GroupMean]]
    differences: list[tuple[Measure, GroupDifference]]
    warnings: list[str]
    methods: str
    settings: dict[str, str]
    """Each analysis setting, with every value that an included night has for it."""
