"""The series of RR intervals: beat messages, the variability of each window, and the tables."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.heart import sleep_wake
from appliance.analysis.heart.detector import Beat
from appliance.analysis.heart.hrv import (
    PLAUSIBLE_S,
    WINDOW_S,
    beat_intervals,
    scaled,
    variability,
)
from appliance.dsp.growable import GrowableArray
from appliance.dsp.nanstats import common_source, of_known, plain, ratio
from appliance.schema.heart import (
    FEATURES,
    BeatColumns,
    BeatMessage,
    HeartSection,
    HrvColumns,
    HrvFeatures,
    HrvMessage,
)
from appliance.signals import EPOCH_S, Bools, Floats, LiveResult

_SOURCES = ("ecg", "optical", "table")
_WINDOW_SOURCES = (*_SOURCES, "mixed")
_RATE_BEATS = 8
_LEAST_RATE_BEATS = 3
_BATCH_BEATS = 256
_POOR_SHARE = 0.8
"""With fewer normal intervals than this, the user is told."""


class _Beats:
    """The night's beats as arrays. They are stored in batches, which is far quicker."""

    def __init__(self) -> None:
        self._rows = (GrowableArray(), GrowableArray(dtype=np.uint8), GrowableArray(dtype=bool))
        self._new: list[tuple[float, int, bool]] = []

    def append(self, beat: Beat) -> None:
        self._new.append((beat.time_s, _SOURCES.index(beat.source), beat.typical))
        if len(self._new) >= _BATCH_BEATS:
            self._store()

    def between(
        self, start_s: float, stop_s: float, earlier: int = 0
    ) -> tuple[Floats, NDArray[np.uint8], Bools]:
        """Times, positions in `_SOURCES` and whether typical, from some beats earlier on."""
        self._store()
        first, last = self._rows[0].array.searchsorted((start_s, stop_s)).tolist()
        times_s, sources, typical = (r.array[max(first - earlier, 0) : last] for r in self._rows)
        return times_s, sources, typical

    def _store(self) -> None:
        for rows, values in zip(self._rows, zip(*self._new, strict=True), strict=False):
            rows.extend(values)
        self._new.clear()


class RRSeries:
    """A recording's beats, from any source, and their variability."""

    def __init__(self) -> None:
        self._beats = _Beats()
        self._last = Beat(-math.inf)
        self._recent_s: deque[float] = deque(maxlen=_RATE_BEATS)
        self._recent_typical: deque[bool] = deque(maxlen=_RATE_BEATS)
        self._onsets_s, self._used_shares = GrowableArray(), GrowableArray()
        self._features = GrowableArray((len(FEATURES),))
        self._powers = GrowableArray((2,))
        self._window_sources = GrowableArray(dtype=np.uint8)
        self._lowest = self._highest = np.full(len(FEATURES), np.nan)

    def append(self, beat: Beat) -> LiveResult:
        """Stores the next beat, and returns its message."""
        last, self._last = self._last, beat
        interval_s = beat.time_s - last.time_s if last.source == beat.source else math.inf
        self._beats.append(beat)
        self._recent_typical.append(beat.typical)
        interval_ms = rate_bpm = None
        if interval_s < PLAUSIBLE_S[1]:
            interval_ms = round(1000 * interval_s, 1)
            self._recent_s.append(interval_s)
        else:
            self._recent_s.clear()
        if min(len(self._recent_s), sum(self._recent_typical)) >= _LEAST_RATE_BEATS:
            rate_bpm = round(60 / sorted(self._recent_s)[len(self._recent_s) // 2], 1)
        return BeatMessage(beat.source, interval_ms, rate_bpm, beat.typical).at(beat.time_s)

    def window(self, end_s: float) -> list[LiveResult]:
        """The variability of the five minutes up to a time, if there are beats in them."""
        start_s = end_s - WINDOW_S
        times_s, sources, typical = self._beats.between(start_s, end_s)
        if len(times_s) < 2:
            return []
        ends_s, intervals_s, normal = beat_intervals(times_s, sources, typical)
        found, lf_ms2, hf_ms2 = variability(ends_s - start_s, intervals_s, normal)
        source = common_source(_SOURCES[code] for code in set(sources.tolist()))
        values, used_share = np.array(found.values()), float(normal.mean())
        self._onsets_s.extend(end_s - EPOCH_S)
        self._features.extend(values)
        self._powers.extend(np.array([lf_ms2, hf_ms2]))
        self._used_shares.extend(used_share)
        self._window_sources.extend(_WINDOW_SOURCES.index(source))
        self._lowest, self._highest = np.fmin(self._lowest, values), np.fmax(self._highest, values)
        message = HrvMessage(
            source=source,
            mean_ms=plain(found.mean_ms),
            sdnn_ms=plain(found.sdnn_ms),
            rmssd_ms=plain(found.rmssd_ms),
            nn50=plain(found.nn50),
            pnn50=plain(found.pnn50),
            lf_hf=plain(found.lf_hf),
            tf_ms2=plain(found.tf_ms2),
            hf_n=plain(found.hf_n),
            lf_n=plain(found.lf_n),
            used_share=plain(used_share),
            scaled=HrvFeatures.of(map(plain, scaled(values, self._lowest, self._highest).tolist())),
            lf_ms2=plain(lf_ms2),
            hf_ms2=plain(hf_ms2),
        )
        return [message.at(float(end_s - EPOCH_S))]

    def interval_s(self, start_s: float, stop_s: float) -> float:
        """The mean of the intervals that end in a span; NaN if a beat is missing there."""
        times_s: list[float] = self._beats.between(start_s, stop_s, earlier=1)[0].tolist()
        if len(times_s) < 2 or stop_s - times_s[-1] > PLAUSIBLE_S[1]:
            return math.nan
        if any(times_s[i + 1] - times_s[i] > PLAUSIBLE_S[1] for i in range(len(times_s) - 1)):
            return math.nan
        return (times_s[-1] - times_s[0]) / (len(times_s) - 1)

    def output(self, duration_s: float, detector: str | None = None) -> AnalyzerOutput:
        """The heart's tables and section. `detector` names the QRS detector, if one was used."""
        times_s, sources, typical = self._beats.between(-math.inf, math.inf)
        ends_s, intervals_s, normal = beat_intervals(times_s, sources, typical)
        beats = BeatColumns(times_s, np.array(_SOURCES, dtype=object)[sources], typical)
        hrv = self._hrv_columns()
        epochs = sleep_wake.epoch_columns(ends_s, intervals_s, normal, int(duration_s // EPOCH_S))
        plausible_s = intervals_s[(intervals_s < PLAUSIBLE_S[1]) & (normal.sum() >= _RATE_BEATS)]
        section = HeartSection(
            source=common_source(beats.source),
            beats=len(beats),
            mean_bpm=plain(ratio(60 * len(plausible_s), plausible_s.sum()), 1),
            lowest_bpm=of_known(np.min, (60_000 / hrv.mean_ms).round(1)),
            used_share=plain(ratio(normal.sum(), len(normal))),
            median=HrvFeatures.of(of_known(np.median, each) for each in hrv.features().values()),
            heart_stage=sleep_wake.totals(epochs),
            detector=detector,
            median_lf_ms2=of_known(np.median, hrv.lf_ms2),
            median_hf_ms2=of_known(np.median, hrv.hf_ms2),
        )
        return AnalyzerOutput.of(beats, hrv, epochs, section, warnings=_warnings(beats, normal))

    def _hrv_columns(self) -> HrvColumns:
        values = self._features.array.T.copy()
        on_scale = scaled(values, self._lowest[:, None], self._highest[:, None])
        return HrvColumns(
            onset_s=self._onsets_s.array.copy(),
            used_share=self._used_shares.array.copy(),
            source=np.array(_WINDOW_SOURCES, dtype=object)[self._window_sources.array],
            lf_ms2=self._powers.array[:, 0].copy(),
            hf_ms2=self._powers.array[:, 1].copy(),
            **dict(zip(FEATURES, values, strict=True)),
            **{f"{name}_scaled": row for name, row in zip(FEATURES, on_scale, strict=True)},
        )


def _warnings(beats: BeatColumns, normal: Bools) -> list[str]:
    warnings = []
    if optical := np.count_nonzero(beats.source == "optical"):
        warnings.append(
            f"{optical} of {len(beats)} heartbeats come from the optical pulse, for want "
            "of an ECG; their variability is less exact"
        )
    if len(normal) and normal.mean() < _POOR_SHARE:
        warnings.append(
            f"only {normal.mean():.0%} of the intervals between heartbeats could be used for "
            "variability; the rest are ectopic or doubtful"
        )
    return warnings
