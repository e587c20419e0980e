"""The depth of breathing against a running baseline, and the spans in which it is reduced."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy  # Its subpackages load at first use, which is after the night.

from appliance.analysis.respiration.detector import LONGEST_PAUSE_S, PAUSE_S, Breath, BreathDetector
from appliance.dsp import design
from appliance.dsp.filters import both_ways
from appliance.dsp.gaps import interpolate_gaps, runs
from appliance.dsp.running import quantiles
from appliance.dsp.windowing import sliding
from appliance.signals import Bools, Floats

RATE_HZ = 4
_SMOOTH = design.butterworth(4, 0.8 / RATE_HZ)
_DRIFT_S = 30
_SPAN_BREATHS, _SPAN_S = 1.25, (3.0, 9.0)
"""Depth is the range over a little more than the usual breath."""
_BASELINE_S = 180
"""To each side. The longest event then leaves a third of it as it was."""
_LEAST_BASELINE_S = 20
_STABLE, _LARGEST, _UNSTABLE_SHARE = 0.67, 0.87, 0.35
_LEAST_BREATHS = 10
_CHUNK_S = 600


class StepRange(NamedTuple):
    """Steps at `RATE_HZ`."""

    first: int
    stop: int

    @property
    def onset_s(self) -> float:
        return self.first / RATE_HZ

    @property
    def duration_s(self) -> float:
        return (self.stop - self.first) / RATE_HZ

    def of(self, values: Floats) -> Floats:
        return values[self.first : self.stop]


def relative_excursion(samples: Floats, rate_hz: float, seconds: int) -> Floats:
    """At `RATE_HZ`, the depth of breathing as a share of its baseline; NaN without breathing."""
    breaths = _breaths(samples, rate_hz)
    periods_s = [b.end_s - b.onset_s for b in breaths if math.isfinite(b.end_s)]
    if len(periods_s) < _LEAST_BREATHS:
        return np.full(seconds * RATE_HZ, np.nan)
    grid_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    averaged = scipy.ndimage.uniform_filter1d(
        interpolate_gaps(samples), max(1, int(rate_hz / RATE_HZ))
    )
    times_s = np.arange(len(samples)) / rate_hz
    curve = both_ways(_SMOOTH, np.interp(grid_s, times_s, averaged))
    curve -= scipy.ndimage.uniform_filter1d(curve, _DRIFT_S * RATE_HZ)
    width = int(np.clip(_SPAN_BREATHS * np.median(periods_s), *_SPAN_S) * RATE_HZ) | 1
    depth = scipy.ndimage.maximum_filter1d(curve, width) - scipy.ndimage.minimum_filter1d(
        curve, width
    )
    # The range reaches half a width into a reduction from each end. This gives that time back.
    depth = scipy.ndimage.minimum_filter1d(depth, width)
    lost = scipy.ndimage.maximum_filter1d(np.isnan(samples), math.ceil(rate_hz)).astype(float)
    depth[(np.interp(grid_s, times_s, lost) > 0.5) | ~_between(breaths, len(depth))] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = depth / np.repeat(baseline(depth[::RATE_HZ]), RATE_HZ)
    return np.where(np.isfinite(shares), shares, np.nan)


def baseline(depths: Floats) -> Floats:
    """For each second, the lesser of the usual depth before it and the usual depth after it.

    A change that lasts, as after a turn in bed, is thus the new baseline at once. As in the AASM's
    rule, the largest breaths stand for the usual depth where breathing is not stable.
    """
    step = 3
    padded = np.pad(depths, _BASELINE_S, constant_values=np.nan).astype(np.float32)
    windows = sliding(padded, _BASELINE_S)[:, ::step]
    usual = []
    for some in np.array_split(windows, len(windows) // _CHUNK_S + 1):
        low, stable, largest = (
            quantiles(some, share, _LEAST_BASELINE_S // step) for share in (0.3, _STABLE, _LARGEST)
        )
        usual.append(np.where(low < _UNSTABLE_SHARE * largest, largest, stable))
    levels = np.concatenate(usual)
    return np.asarray(np.fmin(levels[: len(depths)], levels[_BASELINE_S + 1 :]), float)


def reduced_spans(shares: Floats, most: float) -> list[StepRange]:
    """Where the depth is at most this share for 10 to 120 s, with signal on both sides."""
    known = np.pad(np.isfinite(shares), 1)
    return [
        StepRange(first, stop)
        for first, stop in runs(shares <= most, int(PAUSE_S * RATE_HZ))
        if stop - first <= LONGEST_PAUSE_S * RATE_HZ and known[first] and known[stop + 1]
    ]


def _breaths(samples: Floats, rate_hz: float) -> list[Breath]:
    detector, size = BreathDetector(rate_hz), int(_CHUNK_S * rate_hz)
    found = [
        f for at in range(0, len(samples), size) for f in detector.feed(samples[at : at + size])
    ]
    return [item for _, item in (*found, *detector.finish()) if isinstance(item, Breath)]


def _between(breaths: list[Breath], steps: int) -> Bools:
    """The time between breaths that are no further apart than the longest pause."""
    peaks_s = np.array([breath.peak_s for breath in breaths])
    apart_s = np.diff([-np.inf, *peaks_s, np.inf])
    following = np.searchsorted(peaks_s, np.arange(steps) / RATE_HZ)
    return np.asarray(apart_s[following] <= LONGEST_PAUSE_S + _SPAN_S[1])
