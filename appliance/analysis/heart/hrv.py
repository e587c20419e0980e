"""Heart rate variability: the nine features of Lee & Yoo (2018), for one window of intervals."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.kernels import running_rank
from appliance.dsp.nanstats import ratio
from appliance.dsp.spectra import mean_periodogram
from appliance.dsp.splines import cubic_spline
from appliance.schema.heart import FEATURES, HrvFeatures
from appliance.signals import Bools, Floats

WINDOW_S = 300
PLAUSIBLE_S = (0.25, 2.5)

_NEIGHBORS = 11
_OUTLYING = 0.35
"""A missed or an extra beat moves an interval at least this share from its neighbors' median."""
_PREMATURE = (0.1, 0.25)
"""Bounds on the sudden shortening that marks an ectopic beat."""
_PREMATURE_STEPS = 4.0
"""Between those bounds it is so many usual steps, so that deep sinus arrhythmia is kept."""
_LEAST_COVER = 0.5
"""The share of a window that normal intervals must fill."""
LEAST_SPECTRUM_S = WINDOW_S // 2
"""One segment of Welch's method."""
_GRID_HZ = 4
_SEGMENT = WINDOW_S * _GRID_HZ // 2
_TAPER = np.hanning(_SEGMENT + 1)[:-1]
_TAPER /= np.linalg.norm(_TAPER)
_FREQUENCIES_HZ = np.fft.rfftfreq(_SEGMENT, 1 / _GRID_HZ)
_BAND_EDGES_HZ = np.array([0.0, 0.04, 0.15, 0.4])
# The share of each bin in VLF, LF and HF: a bin on an edge is split between two bands.
_BANDS = np.diff(
    ((_BAND_EDGES_HZ[:, None] - _FREQUENCIES_HZ) / _FREQUENCIES_HZ[1] + 0.5).clip(0, 1), axis=0
)
_LONGEST_CURVE_S = 3.0
"""A spline swings wide in a longer hole, so that is crossed in a straight line."""
_NO_POWER_MS2 = 1e-6


def normal_intervals(intervals_s: Floats, sound: Bools) -> Bools:
    """Which intervals join two normal beats. `sound` is what the detector thought of each."""
    normal = sound & (intervals_s > PLAUSIBLE_S[0]) & (intervals_s < PLAUSIBLE_S[1])
    if len(intervals_s) < 3:
        return np.zeros(len(intervals_s), bool)
    usual_s = running_rank(intervals_s, _NEIGHBORS, _NEIGHBORS // 2)
    normal &= np.abs(intervals_s - usual_s) < _OUTLYING * usual_s
    steps = np.diff(intervals_s) / usual_s[1:]
    limit = min(max(_PREMATURE_STEPS * np.median(np.abs(steps)), _PREMATURE[0]), _PREMATURE[1])
    early = (steps[:-1] < -limit) & (steps[1:] > limit)
    normal[1:-1] &= ~early
    normal[2:] &= ~early
    return normal


def beat_intervals(
    times_s: Floats, sources: NDArray[Any], typical: Bools
) -> tuple[Floats, Floats, Bools]:
    """Each interval's end and length, and whether it is normal."""
    sound = typical[1:] & typical[:-1] & (sources[1:] == sources[:-1])
    intervals_s = np.diff(times_s)
    return times_s[1:], intervals_s, normal_intervals(intervals_s, sound)


class Variability(NamedTuple):
    """The nine features, and the two powers behind the last of them."""

    features: HrvFeatures[float]
    lf_ms2: float = math.nan
    hf_ms2: float = math.nan


def features(ends_s: Floats, intervals_s: Floats, normal: Bools) -> HrvFeatures[float]:
    """The features of a window. `ends_s` are the intervals' ends, from the window's start."""
    return variability(ends_s, intervals_s, normal).features


def variability(
    ends_s: Floats, intervals_s: Floats, normal: Bools, span_s: float = WINDOW_S
) -> Variability:
    """The variability of a span that is at least half filled with normal intervals.

    Differences are taken only between normal intervals that touch. NN50 counts them in both
    directions, as the standard does and the paper does not. A spectrum needs `LEAST_SPECTRUM_S`.
    """
    normal_ms = 1000 * intervals_s[normal]
    steps_ms = 1000 * np.diff(intervals_s)[normal[1:] & normal[:-1]]
    if normal_ms.sum() < 1000 * _LEAST_COVER * span_s or not len(steps_ms):
        return Variability(HrvFeatures.of([math.nan] * len(FEATURES)))
    # Rounded, or a step of exactly 50 ms would count by the luck of floating point.
    nn50 = int(np.count_nonzero(np.abs(steps_ms).round(4) > 50))
    vlf = lf = hf = math.nan
    if normal_ms.sum() >= 1000 * LEAST_SPECTRUM_S:
        vlf, lf, hf = band_powers_ms2(ends_s[normal], normal_ms)
    found = HrvFeatures(
        mean_ms=float(normal_ms.mean()),
        sdnn_ms=float(normal_ms.std(ddof=1)),
        rmssd_ms=math.sqrt(np.square(steps_ms).mean()),
        nn50=nn50,
        pnn50=100 * nn50 / len(steps_ms),
        lf_hf=ratio(lf, hf),
        tf_ms2=vlf + lf + hf,
        hf_n=100 * ratio(hf, lf + hf),
        lf_n=100 * ratio(lf, lf + hf),
    )
    return Variability(found, lf, hf)


def band_powers_ms2(ends_s: Floats, intervals_ms: Floats) -> list[float]:
    """VLF, LF and HF by Welch's method, over the part of the window that has intervals."""
    grid_s = np.arange(ends_s[0], ends_s[-1], 1 / _GRID_HZ)
    curve = cubic_spline(grid_s, ends_s, intervals_ms)
    in_hole = np.diff(ends_s)[np.searchsorted(ends_s[1:-1], grid_s)] > _LONGEST_CURVE_S
    if in_hole.any():
        curve[in_hole] = np.interp(grid_s[in_hole], ends_s, intervals_ms)
    curve -= curve.mean()
    if len(curve) < _SEGMENT:
        curve = np.pad(curve, (0, _SEGMENT - len(curve)))
    spare = len(curve) - _SEGMENT
    segments = np.array([curve[first : first + _SEGMENT] for first in (0, spare // 2, spare)])
    step_hz = _GRID_HZ / _SEGMENT
    bands = (_BANDS * mean_periodogram(segments * _TAPER, _GRID_HZ, step_hz)).sum(axis=1) * step_hz
    return [band if band > _NO_POWER_MS2 else 0.0 for band in bands.tolist()]


def scaled(values: Floats, lowest: Floats | float, highest: Floats | float) -> Floats:
    """Values on the scale −1…1; 0 while the range is a single value."""
    width = np.subtract(highest, lowest)
    return np.asarray((2 * values - lowest - highest) / np.where(width > 1e-9, width, np.inf))
