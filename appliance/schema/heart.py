"""The heart: the `heart` topic, `beats.csv`, `hrv.csv`, two epoch columns and two sections."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated, ClassVar, Generic, TypeVar

import msgspec

from appliance.schema.base import Columns, Retention, Section, Texts, Topic, TopicMessage
from appliance.signals import Bools, Floats

T = TypeVar("T")
_TOPIC = Topic(
    "heart", "each beat; 1 in 30 s", "1 s; 3.5 s from the light; 3.75 s for `hrv`", Retention.NIGHT
)


# Keyword-only fields follow those of a subclass.
class HrvFeatures(msgspec.Struct, Generic[T], kw_only=True):
    """A value for each of the nine features of heart rate variability (Lee & Yoo 2018)."""

    mean_ms: Annotated[T, "The mean normal-to-normal interval"]
    sdnn_ms: Annotated[T, "The intervals' standard deviation"]
    rmssd_ms: Annotated[T, "The RMS of successive differences"]
    nn50: Annotated[T, "The number of successive differences over 50 ms"]
    pnn50: Annotated[T, "Their percentage"]
    lf_hf: Annotated[T, "Power at 0.04–0.15 Hz (LF) over that at 0.15–0.4 Hz (HF)"]
    tf_ms2: Annotated[T, "All power up to 0.4 Hz"]
    hf_n: Annotated[T, "HF as a percentage of LF + HF"]
    lf_n: Annotated[T, "LF as a percentage of LF + HF"]

    @staticmethod
    def of(values: Iterable[T]) -> HrvFeatures[T]:
        """From nine values in the order of the fields."""
        return HrvFeatures(**dict(zip(FEATURES, values, strict=True)))

    def values(self) -> list[T]:
        return [getattr(self, name) for name in FEATURES]


FEATURES: tuple[str, ...] = HrvFeatures.__struct_fields__


class BeatMessage(TopicMessage, frozen=True, tag_field="kind", tag="beat"):
    """One heartbeat."""

    topic: ClassVar[Topic] = _TOPIC

    source: Annotated[str, "ecg or optical"]
    interval_ms: Annotated[float | None, "The time since the last beat"]
    rate_bpm: Annotated[float | None, "The heart rate, by the median of the last 8 intervals"]
    typical: Annotated[bool, "Whether the beat has the usual shape"]


class HrvMessage(TopicMessage, frozen=True, tag_field="kind", tag="hrv"):
    """Heart rate variability in the 5 minutes that end with an epoch."""

    topic: ClassVar[Topic] = _TOPIC

    source: Annotated[str | None, "ecg, optical or mixed"]
    mean_ms: Annotated[float | None, "The mean normal-to-normal interval"]
    sdnn_ms: Annotated[float | None, "The intervals' standard deviation"]
    rmssd_ms: Annotated[float | None, "The RMS of successive differences"]
    nn50: Annotated[float | None, "The number of successive differences over 50 ms"]
    pnn50: Annotated[float | None, "Their percentage"]
    lf_hf: Annotated[float | None, "Power at 0.04–0.15 Hz (LF) over that at 0.15–0.4 Hz (HF)"]
    tf_ms2: Annotated[float | None, "All power up to 0.4 Hz"]
    hf_n: Annotated[float | None, "HF as a percentage of LF + HF"]
    lf_n: Annotated[float | None, "LF as a percentage of LF + HF"]
    used_share: Annotated[float | None, "The share of intervals that are normal"]
    scaled: Annotated[HrvFeatures[float | None], "Each from −1 to 1, over the night so far"]
    lf_ms2: Annotated[float | None, "LF power"] = None
    hf_ms2: Annotated[float | None, "HF power"] = None


class BeatColumns(Columns):
    """One row for each heartbeat."""

    table: ClassVar[str] = "beats"

    time_s: Annotated[Floats, "The R peak, or the steepest rise of the optical pulse"]
    source: Annotated[Texts, "ecg, optical or table"]
    typical: Annotated[Bools, "Whether the beat has the usual shape"]


class HrvColumns(Columns):
    """One row for each epoch: heart rate variability in the 5 minutes that end with it."""

    table: ClassVar[str] = "hrv"

    onset_s: Annotated[Floats, "The start of the epoch"]
    mean_ms: Annotated[Floats, "The mean normal-to-normal interval"]
    sdnn_ms: Annotated[Floats, "The intervals' standard deviation"]
    rmssd_ms: Annotated[Floats, "The RMS of successive differences"]
    nn50: Annotated[Floats, "The number of successive differences over 50 ms"]
    pnn50: Annotated[Floats, "Their percentage"]
    lf_hf: Annotated[Floats, "Power at 0.04–0.15 Hz (LF) over that at 0.15–0.4 Hz (HF)"]
    tf_ms2: Annotated[Floats, "All power up to 0.4 Hz"]
    hf_n: Annotated[Floats, "HF as a percentage of LF + HF"]
    lf_n: Annotated[Floats, "LF as a percentage of LF + HF"]
    used_share: Annotated[Floats, "The share of intervals that are normal"]
    source: Annotated[Texts, "ecg, optical, table or mixed"]
    mean_ms_scaled: Annotated[Floats, "mean_ms from −1 to 1, over the recording"]
    sdnn_ms_scaled: Annotated[Floats, "sdnn_ms on that scale"]
    rmssd_ms_scaled: Annotated[Floats, "rmssd_ms on that scale"]
    nn50_scaled: Annotated[Floats, "nn50 on that scale"]
    pnn50_scaled: Annotated[Floats, "pnn50 on that scale"]
    lf_hf_scaled: Annotated[Floats, "lf_hf on that scale"]
    tf_ms2_scaled: Annotated[Floats, "tf_ms2 on that scale"]
    hf_n_scaled: Annotated[Floats, "hf_n on that scale"]
    lf_n_scaled: Annotated[Floats, "lf_n on that scale"]
    lf_ms2: Annotated[Floats, "LF power"]
    hf_ms2: Annotated[Floats, "HF power"]

    def features(self) -> HrvFeatures[Floats]:
        return HrvFeatures.of(getattr(self, name) for name in FEATURES)

    def scaled_features(self) -> HrvFeatures[Floats]:
        return HrvFeatures.of(getattr(self, f"{name}_scaled") for name in FEATURES)


class HeartEpochColumns(Columns):
    """Wake or sleep in each epoch, by the heart alone."""

    table: ClassVar[str] = "epochs"

    onset_s: Annotated[Floats, "The start of the epoch"]
    heart_stage: Annotated[Texts, "W or S by the heart alone; a weaker estimate than the EEG's"]
    heart_p_wake: Annotated[Floats, "The probability of wake behind it"]


class HeartStageTotals(msgspec.Struct):
    """Time awake and asleep, by the heart alone."""

    wake_min: Annotated[float | None, "Time awake"]
    sleep_min: Annotated[float | None, "Time asleep"]
    note: Annotated[str, "How far to trust it"]


class HeartSection(Section):
    """The heart over the recording."""

    section: ClassVar[str] = "heart"

    source: Annotated[str | None, "ecg, optical, table or mixed"]
    beats: Annotated[int, "The number of beats"]
    mean_bpm: Annotated[float | None, "The mean heart rate"]
    lowest_bpm: Annotated[float | None, "The rate in the slowest 5 minutes"]
    used_share: Annotated[float | None, "The share of intervals that are normal"]
    median: Annotated[HrvFeatures[float | None], "Each feature's median"]
    heart_stage: Annotated[HeartStageTotals, "Wake and sleep by the heart alone"]
    detector: Annotated[str | None, "The QRS detector, if there was an ECG"]
    median_lf_ms2: Annotated[float | None, "The median LF power"] = None
    median_hf_ms2: Annotated[float | None, "The median HF power"] = None


class FeatureSpread(msgspec.Struct):
    """The mean and standard deviation of one feature in one stage."""

    mean: Annotated[float | None, "The mean"]
    sd: Annotated[float | None, "The standard deviation"]
    scaled_mean: Annotated[float | None, "The mean of the scaled feature"]
    scaled_sd: Annotated[float | None, "Its standard deviation"]


class StageHrv(HrvFeatures[FeatureSpread]):
    """Heart rate variability in one stage."""

    epochs: Annotated[int, "The stage's epochs that have variability"]
    lf_ms2: Annotated[FeatureSpread | None, "LF power"] = None
    hf_ms2: Annotated[FeatureSpread | None, "HF power"] = None


class StageCorrelations(msgspec.Struct):
    """A feature's correlation with the stages, numbered in four ways."""

    wake_sleep: Annotated[float | None, "With wake and sleep"]
    wake_light_deep: Annotated[float | None, "With wake, light sleep or REM, and deep sleep"]
    wake_light_deep_rem: Annotated[float | None, "With wake, light sleep, deep sleep and REM"]
    six_stages: Annotated[float | None, "With the six stages"]


class WakeRegression(msgspec.Struct):
    """The logistic regression of wake on one scaled feature."""

    constant: Annotated[float | None, "The intercept"]
    b: Annotated[float | None, "The coefficient"]
    accuracy: Annotated[float | None, "Its accuracy on the epochs that it was fitted to"]
    kappa: Annotated[float | None, "Cohen's kappa on the same"]


class WakeAgreement(msgspec.Struct):
    """The agreement of two divisions into wake and sleep."""

    epochs: Annotated[int, "The epochs that were compared"]
    accuracy: Annotated[float | None, "The share on which they agree"]
    kappa: Annotated[float | None, "Cohen's kappa"]


class HeartSleepSection(Section, omit_defaults=True):
    """Heart rate variability against the sleep stages."""

    section: ClassVar[str] = "heart_sleep"

    epochs: Annotated[int, "The epochs that have both a stage and variability"]
    always_asleep: Annotated[float | None, "The accuracy of calling all of them sleep"]
    by_stage: Annotated[dict[str, StageHrv], "The features of the beats within each stage"]
    correlation: Annotated[HrvFeatures[StageCorrelations], "Each feature against the stages"]
    regression: Annotated[HrvFeatures[WakeRegression], "Each feature as a predictor of wake"]
    heart_stage: Annotated[WakeAgreement | None, "The column heart_stage against the stages"] = None
    by_aasm_stage: Annotated[dict[str, StageHrv], "The same for five stages: N3 with N4"] = (
        msgspec.field(default_factory=dict)
    )
    paper_by_stage: Annotated[
        dict[str, StageHrv], "The paper's form: 5-minute windows, by the stage of their last epoch"
    ] = msgspec.field(default_factory=dict)
