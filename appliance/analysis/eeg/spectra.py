"""Power spectra along the last axis, and what is read from them.

A density is one-sided, in the signal's unit squared per hertz, on evenly spaced frequencies.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # Its subpackages load at first use, which the default estimator never makes.

from appliance.dsp.spectra import mean_periodogram
from appliance.signals import Floats

_TIME_BANDWIDTH = 2.0
_TAPERS = 3
"""The most tapers that stay concentrated at that time-bandwidth product."""
_SMOOTHINGS_HZ = (0.7, 0.5, 0.35, 0.25, 0.18)
_WIDTH_TO_SMOOTHING = 7.0
"""A Gaussian with this share of a peak's width as its SD widens the peak by about a tenth."""
_GAUSSIAN_WIDTH_SD = math.sqrt(8 * math.log(2))
_HEIGHT_KEPT = 0.6
"""A peak that smoothing lowers by more was a narrow one, not scatter on a broad one."""


def frequency_grid(rate_hz: float, step_hz: float) -> Floats:
    """The frequencies from zero to the Nyquist limit."""
    return np.asarray(np.arange(math.floor(rate_hz / 2 / step_hz + 1e-6) + 1) * step_hz, float)


@functools.lru_cache(maxsize=4)
def _slepians(length: int) -> Floats:
    return np.asarray(scipy.signal.windows.dpss(length, _TIME_BANDWIDTH, _TAPERS))


def multitaper(samples: Floats, rate_hz: float, step_hz: float) -> Floats:
    """Thomson's estimate from three Slepian tapers."""
    return mean_periodogram(samples[..., None, :] * _slepians(samples.shape[-1]), rate_hz, step_hz)


def band_weights(frequencies_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """How many hertz of each frequency bin lie in a band, so that adjoining bands add up."""
    half_step_hz = (frequencies_hz[1] - frequencies_hz[0]) / 2
    highs_hz = np.clip(frequencies_hz + half_step_hz, *band_hz)
    return np.asarray(highs_hz - np.clip(frequencies_hz - half_step_hz, *band_hz))


def band_power(density: Floats, frequencies_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """The power in a band."""
    return np.asarray(density @ band_weights(frequencies_hz, band_hz))


def slow_fast_ratio(
    density: Floats, frequencies_hz: Floats, bands_hz: Mapping[str, tuple[float, float]]
) -> Floats:
    """(δ+θ)/(α+β), which rises as the EEG slows."""
    power = {name: band_power(density, frequencies_hz, band) for name, band in bands_hz.items()}
    fast = power["alpha"] + power["beta"]
    return np.asarray((power["delta"] + power["theta"]) / np.where(fast > 0, fast, np.nan))


def mean_frequency(density: Floats, frequencies_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """The center of gravity of a band's power."""
    with np.errstate(invalid="ignore"):
        moment = band_power(density * frequencies_hz, frequencies_hz, band_hz)
        return np.asarray(moment / band_power(density, frequencies_hz, band_hz))


def peak_frequency(density: Floats, frequencies_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """Where a band's density is highest, refined between bins. On a slope, that is an edge."""
    inside = np.flatnonzero((frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1]))
    if len(inside) == 0:
        return np.full(density.shape[:-1], np.nan)
    top = inside[0] + density[..., inside[0] : inside[-1] + 1].argmax(axis=-1)
    around = np.array([np.maximum(top - 1, 0), top, np.minimum(top + 1, len(frequencies_hz) - 1)])
    starts = np.arange(0, density.size, density.shape[-1]).reshape(top.shape)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # Near a resonance the reciprocal of the density is a parabola.
        below, at, above = 1 / density.take(starts + around)
        shift = (below - above) / (2 * (below - 2 * at + above))
    shift = np.where((at < below) & (at <= above) & np.isfinite(shift), shift, 0)
    peak_hz = frequencies_hz[top] + shift * (frequencies_hz[1] - frequencies_hz[0])
    return np.where(np.isfinite(at), np.clip(peak_hz, *band_hz), np.nan)


@dataclass(frozen=True)
class BandParameters:
    """One band of one spectrum. Peak and bandwidth are NaN where the band has no peak."""

    power: float
    peak_hz: float
    bandwidth_hz: float
    mean_hz: float


def band_parameters(
    density: Floats, frequencies_hz: Floats, band_hz: tuple[float, float]
) -> BandParameters:
    """A band's power, its highest local peak, and that peak's width at half its height.

    An estimate's scatter would cut a broad peak short, so the density is first smoothed as far as
    the peak can bear. The width ends at a valley that comes before the density falls to half.
    """
    power = float(band_power(density, frequencies_hz, band_hz))
    mean_hz = float(mean_frequency(density, frequencies_hz, band_hz))
    step_hz = float(frequencies_hz[1] - frequencies_hz[0])
    peak_hz, width_hz, height = _highest_peak(density, frequencies_hz, band_hz)
    for smoothing_hz in _SMOOTHINGS_HZ:
        smooth = scipy.ndimage.gaussian_filter1d(density, smoothing_hz / step_hz)
        at_hz, wide_hz, top = _highest_peak(smooth, frequencies_hz, band_hz)
        if wide_hz >= _WIDTH_TO_SMOOTHING * smoothing_hz and top >= _HEIGHT_KEPT * height:
            # Whiting's width of a Voigt profile, solved for that of the resonance in it.
            widening_hz = (_GAUSSIAN_WIDTH_SD * smoothing_hz) ** 2 / wide_hz
            return BandParameters(power, at_hz, wide_hz - widening_hz, mean_hz)
    return BandParameters(power, peak_hz, width_hz, mean_hz)


def _highest_peak(
    density: Floats, frequencies_hz: Floats, band_hz: tuple[float, float]
) -> tuple[float, float, float]:
    """The peak's frequency, width and height."""
    peaks = scipy.signal.find_peaks(density)[0]
    peaks = peaks[(frequencies_hz[peaks] >= band_hz[0]) & (frequencies_hz[peaks] < band_hz[1])]
    if len(peaks) == 0:
        return math.nan, math.nan, math.nan
    top = peaks[[density[peaks].argmax()]]
    step_hz = float(frequencies_hz[1] - frequencies_hz[0])
    _, left_valley, right_valley = scipy.signal.peak_prominences(density, top)
    bins = scipy.signal.peak_widths(density, top, 0.5, (density[top], left_valley, right_valley))[0]
    top_hz = float(frequencies_hz[top[0]])
    peak_hz = peak_frequency(density, frequencies_hz, (top_hz - step_hz / 2, top_hz + step_hz / 2))
    return float(np.clip(peak_hz, *band_hz)), float(bins[0]) * step_hz, float(density[top[0]])
