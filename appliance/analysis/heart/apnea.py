"""Each minute's probability of disturbed breathing, from beat times alone.

Apneas slow the heart and the arousals that end them quicken it, in cycles of 25 to 100 s.
"""

from __future__ import annotations

import bisect
import math
from typing import NamedTuple

import numpy as np

from appliance.analysis.heart import apnea_network, apnea_trees
from appliance.analysis.heart.apnea_network import CONTEXT_S, RATE_HZ
from appliance.analysis.table_builder import ColumnsBuilder
from appliance.dsp.kernels import running_rank
from appliance.dsp.nanstats import plain
from appliance.dsp.running import running_means
from appliance.dsp.windowing import sliding
from appliance.schema.apnea import ApneaColumns, ApneaMessage
from appliance.signals import Bools, Floats, LiveResult

MINUTE_S = 60
POOR_BEATS, IRREGULAR_RHYTHM = "poor_beats", "irregular_rhythm"
# The models were trained on intervals that these rules had cleaned. They keep the large swings of
# apnea, which the stricter rule for variability would take for ectopic beats.
_PLAUSIBLE_S = (0.3, 2.5)
_MOST_DEVIATION = 0.2
_MOST_MISSED, _MULTIPLE_TOLERANCE, _ABRUPT = 5, 0.12, 1.5
_LEAST_BEATS = 30
_LEAST_COVERED_S = 15.0
"""Of a minute itself. With its two neighbors, a minute's worth must be covered."""
_LEAST_TYPICAL = 0.75
"""The share of beats with the usual shape. The others are ectopic, or noise."""
_MOST_UNSOUND = 0.5
_ERRATIC_STEP, _LEAST_EXPLAINED, _ORDER = 0.12, 0.35, 6
"""In fibrillation the intervals jump by this share, and earlier ones explain less than this."""


class Minute(NamedTuple):
    """A row of `ApneaColumns`."""

    onset_s: float
    p_apnea: float
    withheld: str = ""


def sinus_intervals(times_s: Floats) -> tuple[Floats, Bools]:
    """The intervals, each divided by the beats that it spans, and which of them are sound."""
    intervals_s = np.diff(times_s)
    short_s = running_rank(intervals_s, 15, 3)
    beats = np.rint(intervals_s / short_s).clip(1, _MOST_MISSED + 1)
    is_multiple = np.abs(intervals_s / beats / short_s - 1) < _MULTIPLE_TOLERANCE
    is_abrupt = intervals_s > _ABRUPT * running_rank(intervals_s, 5, 0)
    # In bigeminy every long interval would pass for two of the short ones.
    is_short = 1.0 * (beats == 1)
    alternates = running_means(np.abs(np.diff(is_short, prepend=1.0)), 15) > 0.9
    intervals_s = np.where(is_multiple & is_abrupt & ~alternates, intervals_s / beats, intervals_s)
    usual_s = running_rank(intervals_s, 5, 2)
    sound = (np.abs(intervals_s - usual_s) <= _MOST_DEVIATION * usual_s) & ~alternates
    return intervals_s, sound & (intervals_s > _PLAUSIBLE_S[0]) & (intervals_s < _PLAUSIBLE_S[1])


def log_intervals(times_s: Floats, start_s: float, stop_s: float) -> Floats:
    """The models' input for a span: ln of the sound intervals, with lines across the rest."""
    intervals_s, sound = sinus_intervals(times_s)
    grid_s = np.arange(start_s - CONTEXT_S, stop_s + CONTEXT_S, 1 / RATE_HZ)
    return np.asarray(np.interp(grid_s, times_s[1:][sound], np.log(intervals_s[sound])))


def reason_to_withhold(times_s: Floats, onset_s: float, typical: Bools | None = None) -> str:
    """Why a minute can have no value, by its own beats and its two neighbors'; else empty."""
    first, stop = np.searchsorted(times_s, (onset_s - MINUTE_S, onset_s + 2 * MINUTE_S))
    times_s = times_s[first:stop]
    if len(times_s) < _LEAST_BEATS:
        return POOR_BEATS
    if typical is not None and typical[first:stop].mean() < _LEAST_TYPICAL:
        return POOR_BEATS
    intervals_s, sound = sinus_intervals(times_s)
    plausible = intervals_s < _PLAUSIBLE_S[1]
    own_s = np.diff(times_s.clip(onset_s, onset_s + MINUTE_S))[plausible].sum()
    around_s = np.diff(times_s)[plausible].sum()
    if own_s < _LEAST_COVERED_S or around_s < MINUTE_S or plausible.sum() < _LEAST_BEATS:
        return POOR_BEATS
    irregular = sound.mean() < 1 - _MOST_UNSOUND or _is_erratic(np.log(intervals_s[plausible]))
    return IRREGULAR_RHYTHM if irregular else ""


def _is_erratic(values: Floats) -> bool:
    """Breathing can swing the intervals as widely as fibrillation does, but it repeats itself."""
    if np.median(np.abs(np.diff(values))) < _ERRATIC_STEP:
        return False
    windows = sliding(values - values.mean(), _ORDER + 1)
    earlier, following = windows[:, :-1], windows[:, -1]
    left = following - earlier @ np.linalg.lstsq(earlier, following)[0]
    return bool(left.var() > (1 - _LEAST_EXPLAINED) * following.var())


def estimate_minute(times_s: Floats, typical: Bools, onset_s: float) -> Minute:
    """One minute, from the beats within `CONTEXT_S` of it."""
    if reason := reason_to_withhold(times_s, onset_s, typical):
        return Minute(onset_s, math.nan, reason)
    curve = log_intervals(times_s, onset_s, onset_s + MINUTE_S)
    p_apnea = (apnea_network.probabilities(curve) + apnea_trees.probabilities(curve))[0] / 2
    return Minute(onset_s, round(float(p_apnea), 3))


class ApneaSeries:
    """A recording's minutes. The feed and the table have the same values."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._typical: list[bool] = []
        self._minutes = ColumnsBuilder(ApneaColumns)

    def append(self, time_s: float, typical: bool = True) -> None:
        if not self._times_s or time_s > self._times_s[-1]:
            self._times_s.append(time_s)
            self._typical.append(typical)

    def until(self, closed_s: float) -> list[LiveResult]:
        """The minutes whose context ends before a time, up to which every beat is known."""
        return self._estimate(math.ceil((closed_s - CONTEXT_S) / MINUTE_S) - 1)

    def finish(self, duration_s: float) -> tuple[ApneaColumns, list[LiveResult]]:
        """The table, with a row for each minute that was begun, and the messages still due."""
        results = self._estimate(math.ceil(duration_s / MINUTE_S))
        return self._minutes.columns(), results

    def _estimate(self, count: int) -> list[LiveResult]:
        results = []
        for number in range(len(self._minutes), count):
            onset_s = float(number * MINUTE_S)
            first = bisect.bisect_left(self._times_s, onset_s - CONTEXT_S)
            del self._times_s[:first], self._typical[:first]
            stop = bisect.bisect_left(self._times_s, onset_s + MINUTE_S + CONTEXT_S)
            times_s, typical = np.array(self._times_s[:stop]), np.array(self._typical[:stop], bool)
            minute = estimate_minute(times_s, typical, onset_s)
            self._minutes.extend([minute])
            results.append(ApneaMessage(plain(minute.p_apnea), minute.withheld or None).at(onset_s))
        return results
