"""What a map shows at each electrode: a measure of its spectrum, or its potential."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from appliance.analysis.eeg import coupling, spectra
from appliance.analysis.eeg.segment import Segment
from appliance.analysis.eeg.settings import TOP_HZ
from appliance.signals import Floats, sample_at

FREQUENCIES_HZ = spectra.frequency_grid(2 * 40.0, 1 / coupling.WINDOW_S)
WHOLE_BAND_HZ = (0.5, TOP_HZ)
_LEAST_CLEAN_SHARE = 0.25
"""Of what the best electrode gave. Less describes other moments than the rest of the map."""
_SPLINE_MARGIN_S = 0.05

Band = tuple[float, float]


@dataclass(frozen=True)
class MapMeasure:
    """A quantity to map, computed from densities, a band and the four rhythms' edges."""

    title: str
    unit: str
    compute: Callable[[Floats, Band, Mapping[str, Band]], Floats]
    skewed: bool = False
    """Its logarithm is what is near normal among people, and what z and t are taken of."""


def _power(density: Floats, band: Band, _: object = None) -> Floats:
    return spectra.band_power(density, FREQUENCIES_HZ, band)


MEASURES = {
    "power": MapMeasure("power", "µV²", _power, skewed=True),
    "relative": MapMeasure(
        "share of power", "%", lambda d, band, _: 100 * _power(d, band) / _power(d, WHOLE_BAND_HZ)
    ),
    "peak": MapMeasure(
        "peak frequency", "Hz", lambda d, band, _: spectra.peak_frequency(d, FREQUENCIES_HZ, band)
    ),
    "mean": MapMeasure(
        "mean frequency", "Hz", lambda d, band, _: spectra.mean_frequency(d, FREQUENCIES_HZ, band)
    ),
    "ratio": MapMeasure(
        "(δ+θ)/(α+β)",
        "ratio",
        lambda d, _, bands: spectra.slow_fast_ratio(d, FREQUENCIES_HZ, bands),
        skewed=True,
    ),
}


def _mean_where_clean(total: Floats, counts: Floats) -> Floats:
    enough = (counts > 0) & (counts >= _LEAST_CLEAN_SHARE * counts.max())
    return np.asarray(total / np.where(enough, counts, np.nan)[:, None])


def mean_spectra(segment: Segment, progress: Callable[[float], None] | None = None) -> Floats:
    """Welch's density as channels by `FREQUENCIES_HZ`; NaN for a channel of mostly artifact."""
    grid_hz = coupling.window_frequencies(segment.rate_hz)
    total = np.zeros((len(segment.labels), len(FREQUENCIES_HZ)))
    counts = np.zeros(len(total))
    for signals in segment.stretches(progress):
        for row, samples in enumerate(signals):
            sums, windows = coupling.spectral_sums(samples, samples, segment.rate_hz)
            total[row] += np.interp(FREQUENCIES_HZ, grid_hz, sums[0].real, right=0)
            counts[row] += windows
    return _mean_where_clean(total, counts)


def mean_potentials(
    segment: Segment,
    onsets_s: Sequence[float],
    times_s: Floats,
    progress: Callable[[float], None] | None = None,
) -> tuple[Floats, int]:
    """The potential at times after each onset, averaged, as channels by times; and the trials used.

    Where times before the onset are asked for, their mean is each trial's zero.
    A trial with an artifact in a channel is left out of that channel.
    """
    total = np.zeros((len(segment.labels), len(times_s)))
    counts = np.zeros(len(total))
    rate_hz, duration_s = segment.rate_hz, segment.recording.duration_s
    for done, onset_s in enumerate(onsets_s):
        if progress:
            progress(done / len(onsets_s))
        if onset_s + times_s[0] < 0 or onset_s + times_s[-1] > duration_s:
            continue
        start_s = max(0.0, onset_s + times_s[0] - _SPLINE_MARGIN_S)
        signals = segment.read(start_s, onset_s + times_s[-1] + _SPLINE_MARGIN_S)
        clean = np.isfinite(signals).all(axis=1)
        if not clean.any() or signals.shape[1] < 2:
            continue
        lags_s = (sample_at(start_s, rate_hz) + np.arange(signals.shape[1])) / rate_hz - onset_s
        trial = interpolate.CubicSpline(lags_s, signals[clean], axis=1)(times_s)
        before = (lags_s >= times_s[0]) & (lags_s < 0)
        if before.any():
            trial -= signals[clean][:, before].mean(axis=1, keepdims=True)
        total[clean] += trial
        counts += clean
    return _mean_where_clean(total, counts), math.floor(counts.max())
