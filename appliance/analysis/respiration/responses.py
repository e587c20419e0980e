"""The forehead's hemoglobin, the heart rate, arousals and SpO2 around the breathing events."""

from __future__ import annotations

import math

import numpy as np

from appliance.analysis.base import ScoredRecording
from appliance.analysis.event_response import AFTER_S, event_responses
from appliance.analysis.heart.apnea import sinus_intervals
from appliance.dsp.nanstats import plain
from appliance.schema.apnea import (
    ApneaResponseColumns,
    BreathingColumns,
    BreathingEventColumns,
    BreathingResponsePeak,
)
from appliance.schema.events import EventColumns
from appliance.schema.heart import BeatColumns
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.signals import Floats

_FEWEST_EVENTS = 5
_LONGEST_HOLE_S = 5.0
_KIND = "breathing"


def around_events(
    scored: ScoredRecording, events: BreathingEventColumns, has_eeg: bool
) -> tuple[ApneaResponseColumns, list[BreathingResponsePeak]]:
    """Each series' response to the counted events, over all stages and within each."""
    counted = events.select(events.counted == 1)
    if len(counted) < _FEWEST_EVENTS:
        return ApneaResponseColumns.empty(), []
    spo2_pct = BreathingColumns.read(scored.tables).spo2_pct
    seconds, light = len(spo2_pct), HemoglobinColumns.read(scored.tables)
    series = {
        "hbo_um": _mean_of_sites(light, light.hbo_clean_um, seconds),
        "hbr_um": _mean_of_sites(light, light.hbr_clean_um, seconds),
        "heart_bpm": _heart_bpm(BeatColumns.read(scored.tables).time_s, seconds),
        "arousal_pct": np.where(has_eeg, _in_arousal_pct(scored, seconds), np.nan),
        "spo2_pct": spo2_pct,
    }
    found = event_responses(
        {name: values for name, values in series.items() if np.isfinite(values).any()},
        {_KIND: counted.onset_s},
        scored.stages,
        after_s=AFTER_S + math.ceil(np.median(counted.duration_s)),
    )
    if not found:
        return ApneaResponseColumns.empty(), []
    lengths = [len(each.time_s) for each in found]
    table = ApneaResponseColumns(
        series=np.repeat(np.array([each.series for each in found], object), lengths),
        stage=np.repeat(np.array([each.stage for each in found], object), lengths),
        events=np.repeat([each.events for each in found], lengths),
        time_s=np.concatenate([each.time_s for each in found]),
        change=np.concatenate([each.mean for each in found]).round(4),
        low=np.concatenate([each.low for each in found]).round(4),
        high=np.concatenate([each.high for each in found]).round(4),
    )
    return table, [
        BreathingResponsePeak(
            r.series, r.stage, r.events, plain(r.peak), r.peak_s, r.p_corrected, r.responds
        )
        for r in found
    ]


def _mean_of_sites(light: HemoglobinColumns, values: Floats, seconds: int) -> Floats:
    """The sum of the sites' mean changes, so that a site that drops out leaves no step."""
    sites, rows = np.unique(light.site.astype(str), return_inverse=True)
    levels, inside = np.full((len(sites), seconds), np.nan), light.time_s < seconds
    levels[rows[inside], light.time_s[inside].astype(int)] = values[inside]
    changes = np.diff(levels, prepend=np.nan)
    counts = np.isfinite(changes).sum(axis=0)
    mean = np.cumsum(np.nansum(changes, axis=0) / np.maximum(counts, 1))
    return np.where(counts > 0, mean, np.nan)


def _heart_bpm(beats_s: Floats, seconds: int) -> Floats:
    beats_s = np.unique(beats_s)
    if len(beats_s) < 3:
        return np.full(seconds, np.nan)
    intervals_s, sound = sinus_intervals(beats_s)
    ends_s, middles_s = beats_s[1:][sound], np.arange(seconds) + 0.5
    if not len(ends_s):
        return np.full(seconds, np.nan)
    holes_s = np.diff([-np.inf, *ends_s, np.inf])[np.searchsorted(ends_s, middles_s)]
    rates = np.interp(middles_s, ends_s, 60 / intervals_s[sound])
    return np.where(holes_s <= _LONGEST_HOLE_S, rates, np.nan)


def _in_arousal_pct(scored: ScoredRecording, seconds: int) -> Floats:
    events, inside = EventColumns.read(scored.tables), np.zeros(seconds)
    arousals = events.select(events.kind == "arousal")
    for onset_s, duration_s in zip(arousals.onset_s, arousals.duration_s, strict=True):
        inside[round(onset_s) : round(onset_s + duration_s)] = 100
    return inside
