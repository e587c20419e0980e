"""Breathing: the `breath` topic, `breaths.csv`, and the sections `breath` and `calm`."""

from __future__ import annotations

from typing import Annotated, ClassVar

import msgspec

from appliance.schema.base import Columns, Retention, Section, Texts, Topic, TopicMessage
from appliance.signals import Floats

_TOPIC = Topic("breath", "each breath", "45 s; 67 s for `calm`", Retention.NIGHT)


class BreathMessage(TopicMessage, frozen=True, tag_field="kind", tag="breath"):
    """One breath."""

    topic: ClassVar[Topic] = _TOPIC

    source: Annotated[str, "belt or ecg"]
    peak_s: Annotated[float | None, "When inspiration ended"]
    duration_s: Annotated[float | None, "From trough to trough"]
    inspiration_s: Annotated[float | None, "From the trough to the peak; needs a belt"]
    expiration_s: Annotated[float | None, "From the peak to the next trough; needs a belt"]
    equivalence_pct: Annotated[float | None, "100 if the two phases are equally long"]
    pulse_ratio: Annotated[float | None, "Heartbeats in this breath"]
    weighted_sum: Annotated[float | None, "The mean of equivalence_pct and pulse_ratio"]
    even_run: Annotated[bool, "True from the fourth breath in a row at 95 % or more"]
    rate_per_min: Annotated[float | None, "The breathing rate, by this breath alone"]


class CalmMessage(TopicMessage, frozen=True, tag_field="kind", tag="calm"):
    """The EEG's relaxation indices in the minute that starts with a breath."""

    topic: ClassVar[Topic] = _TOPIC

    alpha_rate: Annotated[float | None, "Power at 8–12 Hz over that at 0.5–32 Hz"]
    ssr: Annotated[float | None, "The stable-state ratio: 8–12 Hz over 16–32 Hz"]


class PauseMessage(TopicMessage, frozen=True, tag_field="kind", tag="pause"):
    """A pause in breathing of 10 s or more."""

    topic: ClassVar[Topic] = _TOPIC

    duration_s: Annotated[float, "How long it lasted"]


class BreathColumns(Columns):
    """One row for each breath."""

    table: ClassVar[str] = "breaths"

    onset_s: Annotated[Floats, "When inspiration began"]
    peak_s: Annotated[Floats, "When inspiration ended"]
    duration_s: Annotated[Floats, "From trough to trough"]
    inspiration_s: Annotated[Floats, "From the trough to the peak; needs a belt"]
    expiration_s: Annotated[Floats, "From the peak to the next trough; needs a belt"]
    equivalence_pct: Annotated[Floats, "100 if the two phases are equally long"]
    pulse_ratio: Annotated[Floats, "Heartbeats in this breath"]
    weighted_sum: Annotated[Floats, "The mean of equivalence_pct and pulse_ratio"]
    even_run: Annotated[Floats, "1 from the fourth breath in a row at 95 % or more"]
    alpha_rate: Annotated[Floats, "EEG power at 8–12 Hz over 0.5–32 Hz, in the next minute"]
    ssr: Annotated[Floats, "The stable-state ratio: 8–12 Hz over 16–32 Hz, in the next minute"]
    weighted_sum_z: Annotated[Floats, "weighted_sum with both terms standardized"]
    source: Annotated[Texts, "belt or ecg"]


class BreathSection(Section):
    """Breathing over the recording."""

    section: ClassVar[str] = "breath"

    source: Annotated[str | None, "belt, ecg or mixed"]
    breaths: Annotated[int, "The number of breaths"]
    rate_per_min: Annotated[float | None, "The median breathing rate"]
    pauses: Annotated[int | None, "The number of pauses of 10 s or more; needs a belt"]
    longest_pause_s: Annotated[float | None, "The longest of them"]


class CalmCorrelation(msgspec.Struct):
    """The correlation of an index of breathing with one of the EEG."""

    breathing: Annotated[str, "equivalence_pct, weighted_sum or weighted_sum_z"]
    eeg: Annotated[str, "alpha_rate or ssr"]
    r: Annotated[float | None, "Pearson's r"]
    p: Annotated[float | None, "Its two-sided p among all circular shifts"]
    breaths: Annotated[int, "The breaths that have both indices"]


# Keyword-only fields follow those of a subclass.
class CalmIndices(msgspec.Struct, kw_only=True):
    """The relaxation indices of Kim & Min (2008) over a span."""

    breaths: Annotated[int, "The number of breaths"]
    equivalence_pct: Annotated[float | None, "The mean equivalence ratio"]
    pulse_ratio: Annotated[float | None, "The mean of heartbeats for each breath"]
    weighted_sum: Annotated[float | None, "The mean weighted sum"]
    alpha_rate: Annotated[float | None, "The mean α-rate"]
    ssr: Annotated[float | None, "The mean stable-state ratio"]
    even_runs: Annotated[int, "Runs of four or more breaths with an equivalence of 95 % or more"]
    even_share: Annotated[float | None, "The share of breaths in such runs"]
    correlations: Annotated[list[CalmCorrelation], "Each index of breathing against the EEG's"]


class CalmSection(CalmIndices, Section):
    """The relaxation indices over the recording."""

    section: ClassVar[str] = "calm"

    eeg_channel: Annotated[str | None, "The lead of α-rate and the stable-state ratio"]
