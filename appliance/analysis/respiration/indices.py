"""The figures of disturbed breathing that need stages and arousals: hypopneas, the AHI, the ODI."""

from __future__ import annotations

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.base import AnalyzerOutput, ScoredRecording
from appliance.analysis.heart.apnea import IRREGULAR_RHYTHM, POOR_BEATS
from appliance.analysis.respiration import oximetry, responses
from appliance.dsp.nanstats import of_known, plain, ratio
from appliance.schema.apnea import (
    APNEA_KINDS,
    DISTURBED,
    HYPOPNEA,
    PAUSE,
    REDUCTION,
    ApneaColumns,
    ApneaSection,
    BreathingColumns,
    BreathingEventColumns,
    BreathingSensorsSection,
    HeartEstimate,
    Oximetry,
    StageEvents,
)
from appliance.schema.events import EventColumns
from appliance.schema.staging import StagingSection
from appliance.signals import EPOCH_S, Bools, Floats, Stage

_SLEEP = [stage.value for stage in Stage if stage not in (Stage.W, Stage.UNKNOWN)]
_LEAST_STAGED_SHARE = 0.5
_LEAST_HOURS = 1 / 12
"""A rate from under five minutes means nothing."""
_FALL_BEGINS_S = (-5.0, 30.0)
"""A desaturation is an event's if it begins between these times from its onset and its end."""
_AROUSAL_AFTER_S = 5.0
_LOW_PCT = 90.0

_HEART = (
    "The heartbeats show minutes and not events, and give no AHI. They can miss even severe apnea, "
    "as when events are short or the heart answers weakly, and may take leg movements for it."
)
_BELT = (
    "A belt shows effort and not airflow. It misses many obstructive events and cannot tell their "
    "kind, so its events an hour are no AHI."
)
_NO_OXIMETER = "Without SpO2, a hypopnea is known only by its arousal, so there is no AHI."
_NO_EEG = "Without EEG, the hypopneas that end only in an arousal are missed."
_EFFORT = (
    "Without a belt, obstructive apneas cannot be told from central ones.",
    "With one belt, an obstructive apnea in which only the other would move is taken for central.",
)
_ONLY_OXIMETER = "SpO2 shows the falls of oxygen, but neither their cause nor events without one."
_NO_STAGES = (
    "There are too few stages, so an hour is one of recording. Time awake makes such a rate lower "
    "than one for each hour of sleep."
)


def summarize(scored: ScoredRecording) -> AnalyzerOutput:
    """The section `apnea`, and with a breathing sensor the tables of events and responses."""
    sensors = BreathingSensorsSection.read(scored.summary) or BreathingSensorsSection([], [], None)
    heart = _heart_estimate(ApneaColumns.read(scored.tables))
    breathes = bool(sensors.airflow or sensors.belts)
    if not (heart or breathes or sensors.oximeter):
        return AnalyzerOutput.of()
    seconds = BreathingColumns.read(scored.tables)
    stages = np.full(len(seconds) + 1, Stage.UNKNOWN.value, "U2")
    known = np.repeat([stage.value for stage in scored.stages], EPOCH_S)[: len(seconds)]
    stages[: len(known)] = known
    has_signal = np.isfinite(seconds.excursion_pct if breathes else seconds.spo2_pct)
    staged = (stages[:-1] != Stage.UNKNOWN)[has_signal]
    by_sleep = bool(staged.any() and staged.mean() >= _LEAST_STAGED_SHARE)
    counts = np.isin(stages, _SLEEP) if by_sleep else np.ones(len(stages), bool)
    has_eeg = bool((StagingSection.read(scored.summary) or StagingSection()).main_channel)
    section = ApneaSection(
        sensors=[*sensors.airflow, *sensors.belts, *filter(None, [sensors.oximeter])],
        limits=_limits(sensors, has_eeg, by_sleep),
        basis="sleep" if by_sleep else "recording",
        heart=heart,
    )
    if heart:
        section.sensors.append("heartbeats")
        section.limits.append(_HEART)
    output, falls = AnalyzerOutput.of(section), oximetry.desaturations(seconds.spo2_pct)
    ends_s = None
    if breathes:
        # An AHI's hours are those in which both of its sensors had signal.
        both = has_signal & np.isfinite(seconds.spo2_pct)
        has_ahi = bool(sensors.airflow) and 2 * both.sum() >= has_signal.sum()
        watched = counts & np.append(both if has_ahi else has_signal, False)
        events, in_time = _events(scored, sensors, falls, stages, watched, has_eeg)
        _add_rates(section, events, stages[watched], has_ahi)
        if sensors.airflow and sensors.oximeter and not has_ahi:
            section.limits.append("The oximeter had signal for under half of the time: no AHI.")
        ends_s = (events.onset_s + events.duration_s)[in_time] if has_ahi else None
        around, section.responses = responses.around_events(scored, events, has_eeg)
        output.add(events, *([around] if len(around) else []))
    if sensors.oximeter:
        section.oximetry = _oximetry(seconds.spo2_pct, falls, counts[:-1])
        if ends_s is not None and section.ahi is not None and section.hours:
            burden = oximetry.burden_pct_min(seconds.spo2_pct, ends_s) / section.hours
            section.oximetry.hypoxic_burden_pct_min_per_h = plain(burden, 1)
    return output


def _heart_estimate(minutes: ApneaColumns) -> HeartEstimate | None:
    if (minutes.withheld == POOR_BEATS).all():
        return None
    known, disturbed = int(np.isfinite(minutes.p_apnea).sum()), (minutes.p_apnea >= DISTURBED).sum()
    return HeartEstimate(
        minutes=known,
        withheld_share=round(1 - known / len(minutes), 4),
        irregular_minutes=int((minutes.withheld == IRREGULAR_RHYTHM).sum()),
        disturbed_minutes=int(disturbed),
        disturbed_share=plain(ratio(disturbed, known)),
    )


def _limits(sensors: BreathingSensorsSection, has_eeg: bool, by_sleep: bool) -> list[str]:
    if sensors.airflow:
        limits = [_NO_OXIMETER] * (not sensors.oximeter) + [_NO_EEG] * (not has_eeg)
        limits += _EFFORT[len(sensors.belts) :][:1]
    else:
        limits = [_BELT] if sensors.belts else [_ONLY_OXIMETER] * bool(sensors.oximeter)
    any_sensor = sensors.airflow or sensors.belts or sensors.oximeter
    return limits + [_NO_STAGES] * bool(any_sensor and not by_sleep)


def _events(
    scored: ScoredRecording,
    sensors: BreathingSensorsSection,
    falls: list[oximetry.Desaturation],
    stages: NDArray[np.str_],
    watched: Bools,
    has_eeg: bool,
) -> tuple[BreathingEventColumns, Bools]:
    """The events, and which of them begin or end in the time that counts."""
    found, seconds = EventColumns.read(scored.tables), BreathingColumns.read(scored.tables)
    kinds = [*APNEA_KINDS, REDUCTION] if sensors.airflow else [PAUSE, REDUCTION]
    rows = np.flatnonzero(np.isin(found.kind, kinds))
    events = found.select(rows[np.argsort(found.onset_s[rows], kind="stable")])
    onsets_s, ends_s = events.onset_s, events.onset_s + events.duration_s
    first, last = (times_s.astype(int).clip(0, len(seconds)) for times_s in (onsets_s, ends_s))
    spans = list(zip(first.tolist(), last.tolist(), strict=True))
    reach_s = int(_FALL_BEGINS_S[1])
    fall_pct = np.array(
        [0.0 if np.isfinite(seconds.spo2_pct[a : b + reach_s]).any() else np.nan for a, b in spans]
    )
    for fall in falls:
        row = np.searchsorted(onsets_s + _FALL_BEGINS_S[0], fall.onset_s, "right") - 1
        # Flicker can date a fall's start from before its event, but hardly its middle.
        middle_s = (fall.onset_s + fall.nadir_s) / 2
        if row < 0 or fall.onset_s > ends_s[row] + reach_s:
            row = np.searchsorted(onsets_s, middle_s) - 1
        if row >= 0 and fall.onset_s <= ends_s[row] + reach_s:
            fall_pct[row] = np.fmax(fall_pct[row], fall.fall_pct)
    arousals_s = np.sort(found.onset_s[found.kind == "arousal"])
    aroused = arousals_s.searchsorted(ends_s + _AROUSAL_AFTER_S) > arousals_s.searchsorted(onsets_s)
    kind, in_time = events.kind.copy(), watched[first] | watched[last]
    counted = in_time
    if sensors.airflow:
        kind[(kind == REDUCTION) & (aroused | (fall_pct >= oximetry.LEAST_FALL_PCT))] = HYPOPNEA
        counted = in_time & (kind != REDUCTION)
    ends_asleep = ~np.isin(stages[first], _SLEEP) & np.isin(stages[last], _SLEEP)
    table = BreathingEventColumns(
        onset_s=onsets_s,
        duration_s=events.duration_s,
        kind=kind,
        channel=events.channel,
        stage=np.where(ends_asleep, stages[last], stages[first]).astype(object),
        excursion_pct=np.array(
            [of_known(np.median, seconds.excursion_pct[a:b]) for a, b in spans], float
        ),
        desaturation_pct=fall_pct,
        arousal=np.where(has_eeg, aroused, np.nan),
        counted=1.0 * counted,
    )
    return table, in_time


def _add_rates(
    section: ApneaSection, events: BreathingEventColumns, stages: NDArray[np.str_], has_ahi: bool
) -> None:
    """`stages` has the stage of each second that counts."""
    counted = events.select(events.counted == 1)
    section.hours = round(len(stages) / 3600, 4)
    section.events_per_h = _per_hour(len(counted), len(stages))
    section.ahi = section.events_per_h if has_ahi else None
    section.counts = dict(sorted(Counter(map(str, counted.kind)).items()))
    section.median_duration_s = of_known(np.median, counted.duration_s)
    for stage in _SLEEP if section.basis == "sleep" else ():
        if stage_s := int((stages == stage).sum()):
            arousals = counted.arousal[counted.stage == stage]
            section.by_stage[stage] = StageEvents(
                hours=round(stage_s / 3600, 4),
                events=len(arousals),
                events_per_h=_per_hour(len(arousals), stage_s),
                arousal_share=of_known(np.mean, arousals),
            )


def _oximetry(spo2_pct: Floats, falls: list[oximetry.Desaturation], counts: Bools) -> Oximetry:
    values = spo2_pct[counts & np.isfinite(spo2_pct)]
    depths = np.array([f.fall_pct for f in falls if counts[f.onset_s] or counts[f.nadir_s]])
    under_s = int((values < _LOW_PCT).sum())
    return Oximetry(
        hours=round(len(values) / 3600, 4),
        mean_pct=of_known(lambda known: known.mean().round(1), values),
        lowest_pct=of_known(np.min, values),
        odi3_per_h=_per_hour(len(depths), len(values)),
        odi4_per_h=_per_hour(int((depths >= 4).sum()), len(values)),
        under_90_min=round(under_s / 60, 1),
        under_90_share=plain(ratio(under_s, len(values))),
        hypoxic_burden_pct_min_per_h=None,
    )


def _per_hour(count: int, seconds: int) -> float | None:
    return round(3600 * count / seconds, 1) if seconds >= 3600 * _LEAST_HOURS else None
