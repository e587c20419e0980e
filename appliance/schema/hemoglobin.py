"""Hemoglobin: the `hemoglobin` topic, `hemoglobin.csv`, the optical constants and two sections."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, ClassVar, Generic, TypeAlias, TypeVar

import msgspec

from appliance.schema.base import (
    Columns,
    FloatGroup,
    Integers,
    NamePattern,
    Retention,
    Section,
    Texts,
    Topic,
    TopicMessage,
)
from appliance.signals import Floats

T = TypeVar("T")
Numbers: TypeAlias = Sequence[float | None]


class HemoglobinMessage(TopicMessage, frozen=True):
    """One second. Each list has an item for each site."""

    topic: ClassVar[Topic] = Topic("hemoglobin", "1 a second", "4 s", Retention.NIGHT)

    hbo_um: Annotated[Numbers, "Change of oxygenated hemoglobin from the baseline"]
    hbr_um: Annotated[Numbers, "Change of deoxygenated hemoglobin"]
    hbt_um: Annotated[Numbers, "Their sum"]
    hbo_clean_um: Annotated[Numbers, "HbO after the live motion correction"]
    hbr_clean_um: Annotated[Numbers, "HbR after the live motion correction"]
    hbt_clean_um: Annotated[Numbers, "Their sum"]
    light: Annotated[Numbers, "The weaker wavelength's reading, less the ambient one"]
    ambient: Annotated[Numbers, "The reading with the LEDs off"]
    coupling: Annotated[Numbers, "The scalp coupling index, up to 1"]
    flags: Annotated[Sequence[Sequence[str]], "The names of the quality flags that are set"]
    sites: Annotated[Sequence[str], "The optical sites"]
    pulse_bpm: Annotated[float | None, "The pulse rate at the site that is coupled best"]


class HemoglobinColumns(Columns):
    """One row for each second and site."""

    table: ClassVar[str] = "hemoglobin"

    time_s: Annotated[Floats, "The start of the second"]
    site: Annotated[Texts, "The optical site"]
    hbo_um: Annotated[Floats, "Change of oxygenated hemoglobin from the baseline"]
    hbr_um: Annotated[Floats, "Change of deoxygenated hemoglobin"]
    hbo_clean_um: Annotated[Floats, "HbO after motion correction"]
    hbr_clean_um: Annotated[Floats, "HbR after motion correction"]
    flags: Annotated[Texts, "The quality flags that are set, with spaces between them"]
    light: Annotated[Floats, "The weaker wavelength's reading, less the ambient one"]
    ambient: Annotated[Floats, "The reading with the LEDs off"]
    coupling: Annotated[Floats, "The scalp coupling index, up to 1"]
    pulse_bpm: Annotated[Floats, "The pulse rate"]
    regressed_um: Annotated[
        FloatGroup,
        NamePattern(suffix="_regressed_um"),
        "Clean hbo and hbr after short-channel regression, if the recording has short channels",
    ] = msgspec.field(default_factory=dict)


class SiteConstants(msgspec.Struct):
    """One site's optical constants. Each list has an item for each wavelength."""

    site: Annotated[str, "The optical site"]
    rows: Annotated[list[int], "Its light channels, from the shortest wavelength up"]
    wavelengths_nm: Annotated[list[float], "Their wavelengths"]
    distance_mm: Annotated[float, "From source to detector"]
    dpf: Annotated[list[float], "The differential path-length factor"]
    dpf_source: Annotated[str, "given, age, tissue or fallback"]
    extinction_hbo: Annotated[list[float], "The molar extinction of HbO"]
    extinction_hbr: Annotated[list[float], "The molar extinction of HbR"]
    hbo_um_per_od: Annotated[list[float], "The weight of each optical density in HbO"]
    hbr_um_per_od: Annotated[list[float], "The weight of each optical density in HbR"]


class OpticalConstants(msgspec.Struct):
    """The constants that turn raw light into hemoglobin. `info` and `night.json` have them too."""

    formula: Annotated[str, "How to apply them"]
    baseline: Annotated[str, "What the changes are counted from"]
    extinction: Annotated[str, "The table of extinction coefficients"]
    extinction_unit: Annotated[str, "Its unit"]
    age_years: Annotated[float | None, "The age that was given for the path-length factor"]
    sites: Annotated[list[SiteConstants], "The constants of each site"]
    notes: Annotated[list[str], "Warnings about them"]


class SiteQuality(msgspec.Struct):
    """One site's signal quality over the recording."""

    usable_share: Annotated[float, "The share of seconds that have values"]
    flag_shares: Annotated[dict[str, float], "The share of seconds with each flag"]
    motions: Annotated[int, "The number of motion events"]
    coupling: Annotated[float | None, "The median scalp coupling index"]
    pulse_bpm: Annotated[float | None, "The median pulse rate"]
    repaired_um: Annotated[float | None, "How far motion repair moved HbO, from least to most"] = (
        None
    )
    pulseless_share: Annotated[
        float | None, "The share of seconds in two-minute stretches that show next to no pulse"
    ] = None


class HemoglobinSection(Section):
    """How hemoglobin was computed, and the quality of the light."""

    section: ClassVar[str] = "hemoglobin"

    constants: Annotated[OpticalConstants, "The optical constants"]
    quality: Annotated[dict[str, SiteQuality], "By site"]
    short_channels: Annotated[
        dict[str, list[str]], "For each long site, the short ones that were regressed out of it"
    ] = msgspec.field(default_factory=dict)


# Keyword-only fields follow those of a subclass.
class Chromophores(msgspec.Struct, Generic[T], kw_only=True):
    """A value for each of HbO, HbR and their total."""

    hbo: Annotated[T, "Oxygenated hemoglobin"]
    hbr: Annotated[T, "Deoxygenated hemoglobin"]
    hbt: Annotated[T, "Total hemoglobin"]

    @staticmethod
    def of(values: Sequence[T]) -> Chromophores[T]:
        hbo, hbr, hbt = values
        return Chromophores(hbo=hbo, hbr=hbr, hbt=hbt)

    def values(self) -> tuple[T, T, T]:
        return self.hbo, self.hbr, self.hbt


class EventAverage(msgspec.Struct):
    """The mean change around several onsets, from the time before each."""

    mean_um: Annotated[Numbers, "The mean at each time"]
    low_um: Annotated[Numbers, "The lower end of its 95 % interval"]
    high_um: Annotated[Numbers, "The upper end"]


class StageLevel(msgspec.Struct):
    """Hemoglobin in one stage or group of stages."""

    epochs: Annotated[int, "Its epochs with usable light"]
    mean_um: Annotated[float | None, "Their plain mean, drift included"]
    change_um: Annotated[float | None, "The fitted change from the reference"] = None
    low_um: Annotated[float | None, "The lower end of its 95 % interval"] = None
    high_um: Annotated[float | None, "The upper end"] = None


class StageEffect(msgspec.Struct):
    """The comparison of stages, or of groups of them."""

    p: Annotated[float | None, "The test that all are alike"]
    differs: Annotated[bool | None, "True for p < 0.01 and at least 0.1 µM between them"]
    reference: Annotated[str | None, "What the changes are counted from, usually wake"]
    levels: Annotated[dict[str, StageLevel], "By stage or group"]


class SiteByStage(msgspec.Struct):
    """One site's hemoglobin by stage."""

    stages: Annotated[Chromophores[StageEffect], "By the six stages"]
    groups: Annotated[Chromophores[StageEffect], "By wake, light, deep and rem"]


class Transition(Chromophores[EventAverage]):
    """Hemoglobin around one kind of change between groups of stages."""

    before: Annotated[str, "The group that ends"] = msgspec.field(name="from")
    after: Annotated[str, "The group that begins"] = msgspec.field(name="to")
    count: Annotated[int, "The number of such changes"]


class Transitions(msgspec.Struct):
    """Hemoglobin around changes of stage."""

    time_s: Annotated[list[float], "The times of the averages, from the change"]
    kinds: Annotated[list[Transition], "The most frequent first"]


class DeltaSlope(msgspec.Struct):
    """The regression of hemoglobin on delta power in NREM sleep."""

    r: Annotated[float | None, "Their correlation, without drift"]
    um_per_db: Annotated[float | None, "The slope"]
    low: Annotated[float | None, "The lower end of its 95 % interval"]
    high: Annotated[float | None, "The upper end"]
    p: Annotated[float | None, "The test that the slope is zero"]
    epochs: Annotated[int, "The epochs that were used"]


class LeftRight(msgspec.Struct):
    """The comparison of a left and a right site."""

    left: Annotated[str, "The left site"]
    right: Annotated[str, "The right site"]
    r: Annotated[Chromophores[float | None], "Their correlation, without drift"]
    groups: Annotated[Chromophores[StageEffect], "Left minus right, by group of stages"]


ALL_SITES = ALL_STAGES = "all"


class HemoglobinSleepSection(Section):
    """Hemoglobin against the sleep stages."""

    section: ClassVar[str] = "hemoglobin_sleep"

    sites: Annotated[dict[str, SiteByStage], "By site, and for the mean of all"]
    transitions: Annotated[Transitions, "Around changes of stage"]
    slow_waves: Annotated[Chromophores[DeltaSlope] | None, "Against delta power"]
    left_right: Annotated[LeftRight | None, "Left against right"]


class EventResponseColumns(Columns):
    """Hemoglobin around events: a row for each site, quantity, kind, stage and second."""

    table: ClassVar[str] = "hemoglobin_events"

    site: Annotated[Texts, "The optical site, or all for the mean of the long ones"]
    quantity: Annotated[Texts, "hbo or hbr; with short channels also hbo_regressed, hbr_regressed"]
    kind: Annotated[Texts, "The kind of event or mark"]
    stage: Annotated[Texts, "The stage at the onsets, or all"]
    events: Annotated[Integers, "How many had usable light"]
    time_s: Annotated[Floats, "The start of the second, from the onset"]
    response_um: Annotated[Floats, "The change after one event, from the 10 s before it"]
    low_um: Annotated[Floats, "The lower end of its 95 % interval"]
    high_um: Annotated[Floats, "The upper end"]
    null_low_um: Annotated[Floats, "The 2.5th percentile for events shifted within their stage"]
    null_high_um: Annotated[Floats, "The 97.5th"]
    p: Annotated[Floats, "The test of this whole response against the shifted events"]
    p_corrected: Annotated[Floats, "The same, corrected for all responses in the table"]


class ResponsePeak(msgspec.Struct):
    """The peak of one response in `hemoglobin_events.csv`."""

    site: Annotated[str, "The optical site, or all"]
    quantity: Annotated[str, "As in the table"]
    kind: Annotated[str, "The kind of event or mark"]
    stage: Annotated[str, "The stage at the onsets, or all"]
    events: Annotated[int, "How many had usable light"]
    peak_um: Annotated[float, "The largest clear change after the onset, or else the largest"]
    low_um: Annotated[float, "The lower end of the 95 % interval at that second"]
    high_um: Annotated[float, "The upper end"]
    peak_s: Annotated[float, "When, from the onset"]
    p: Annotated[float, "The test of the whole response"]
    p_corrected: Annotated[float, "The same, corrected for all responses"]
    responds: Annotated[bool, "True for a corrected p of 0.01 or less"]


class HemoglobinEventsSection(Section):
    """Hemoglobin around events and marks."""

    section: ClassVar[str] = "hemoglobin_events"

    responses: Annotated[list[ResponsePeak], "One for each site, quantity, kind and stage"]
    repaired_um: Annotated[
        dict[str, float], "By kind, the most that motion repair changed the mean course of HbO"
    ]
    left_out: Annotated[
        list[str], "Kinds with too little light or recording, or not separable from the others"
    ]
