"""Oxygen saturation: what of it is signal, its falls, and the hypoxic burden."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy  # Its subpackages load at first use, which is after the night.

from appliance.dsp.gaps import interpolate_gaps, runs
from appliance.signals import Floats

LEAST_FALL_PCT = 3.0
_PLAUSIBLE_PCT = (40.0, 100.5)
_DROPOUT_PCT, _DROPOUT_S = 10.0, 11
"""Blood cannot leave the median of so few seconds by so much; a probe that slips can."""
_BRIDGED_S = 5
_TURN_PCT = 1.5
"""An oximeter flickers by one point. A fall has ended once it rises by more."""
_LONGEST_FALL_S = 120
_BURDEN_BASELINE_S = 100
_BURDEN_REACH_S = (60, 90)


class Desaturation(NamedTuple):
    """A fall from the last second at its peak to the first at its lowest."""

    onset_s: int
    nadir_s: int
    fall_pct: float


def saturation_pct(values: Floats) -> Floats:
    """An oximeter's values, one a second, without its dropouts. All NaN if they are no SpO2."""
    given = values[np.isfinite(values) & (values != 0)]
    if len(given) and np.quantile(given, 0.9) <= 1.005:
        values, given = 100 * values, 100 * given
    values = values.round(1)
    # Many oximeters send a fixed code, such as 127, while the probe is off.
    low, high = _PLAUSIBLE_PCT
    plausible = (given >= low) & (given <= high)
    counts = np.unique(given[~plausible], return_counts=True)[1]
    if plausible.sum() <= counts.sum() - counts.max(initial=0):
        return np.full(len(values), np.nan)
    values = np.where((values >= low) & (values <= high), values, np.nan)
    usual = scipy.ndimage.median_filter(interpolate_gaps(values), _DROPOUT_S, mode="nearest")
    values[np.abs(values - usual) > _DROPOUT_PCT] = np.nan
    smooth = scipy.ndimage.median_filter(interpolate_gaps(values), 3, mode="nearest").round(1)
    for first, stop in runs(np.isnan(values), _BRIDGED_S + 1):
        smooth[first:stop] = np.nan
    return np.asarray(smooth)


def desaturations(spo2_pct: Floats) -> list[Desaturation]:
    """The falls of 3 points or more, each within two minutes and with no gap in it."""
    found = []
    for first, stop in runs(np.isfinite(spo2_pct)):
        values: list[float] = spo2_pct[first:stop].tolist()
        start = peak = nadir = 0
        for second, value in enumerate([*values, np.inf]):
            if value >= values[nadir] + _TURN_PCT or value >= values[peak]:
                if values[peak] - values[nadir] >= _TURN_PCT:
                    before = spo2_pct[first + max(start, nadir - _LONGEST_FALL_S) : first + nadir]
                    fall_pct = round(float(before.max()) - values[nadir], 1)
                    if fall_pct >= LEAST_FALL_PCT:
                        lead_s = int((before[::-1] >= before.max() - _TURN_PCT / 3).argmax()) + 1
                        found.append(Desaturation(first + nadir - lead_s, first + nadir, fall_pct))
                    start = peak = nadir = second
                elif value >= values[peak]:
                    peak = nadir = second
            elif value < values[nadir]:
                nadir = second
    return found


def burden_pct_min(spo2_pct: Floats, ends_s: Floats) -> float:
    """The area of the falls that go with events, after Azarbarzin et al. (2019).

    Each event's baseline is the highest SpO2 in the 100 s before its end. All share one window:
    between the peaks on either side of the trough in their mean course. No second counts twice.
    """
    before_s, after_s = _BURDEN_REACH_S
    margin = max(_BURDEN_BASELINE_S, after_s) + 1
    padded = np.pad(spo2_pct, margin, constant_values=np.nan)
    ends = np.rint(ends_s).astype(int).clip(0, len(spo2_pct)) + margin
    courses = padded[ends[:, None] + np.arange(-before_s, after_s)]
    counts = np.isfinite(courses).sum(axis=0)
    if not counts.all():
        return np.nan if len(ends) else 0.0
    mean = np.nansum(courses, axis=0) / counts
    trough = before_s + int(mean[before_s : before_s + after_s // 2].argmin())
    first = trough - _steps_to_peak(mean[trough::-1]) - before_s
    stop = trough + _steps_to_peak(mean[trough:]) - before_s
    below = np.zeros(len(padded))
    for end in ends.tolist():
        level = np.fmax.reduce(padded[end - _BURDEN_BASELINE_S : end])
        window = slice(end + first, end + stop)
        below[window] = np.fmax(below[window], level - padded[window])
    return float(below.sum() / 60)


def _steps_to_peak(course: Floats) -> int:
    """From a trough to the first peak, passing over ripples."""
    highest = np.maximum.accumulate(course)
    turned = np.flatnonzero(highest - course > 0.1 * np.ptp(course))
    return int(course[: turned[0] if len(turned) else None].argmax())
