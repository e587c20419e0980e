"""Correlation, power spectrum and coherence of long signals. A sample that is NaN is left out."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from appliance.analysis.eeg.amplitude import centered
from appliance.dsp.windowing import sliding
from appliance.signals import Floats

WINDOW_S = 4.0


def lagged_sums(first: Floats, second: Floats, last_lag: int) -> tuple[Floats, float, float]:
    """Sums of first(n)·second(n + lag) for each lag, and both energies. Stretches add up."""
    both = np.isfinite(first) & np.isfinite(second)
    first, second = (centered(np.where(both, samples, np.nan)) for samples in (first, second))
    points = fft.next_fast_len(len(first) + 2 * last_lag, real=True)
    sums = fft.irfft(fft.rfft(first, points).conj() * fft.rfft(second, points), points)
    return sums[np.arange(-last_lag, last_lag + 1)], float(first @ first), float(second @ second)


def normalized(sums: Floats, first_energy: float, second_energy: float) -> Floats:
    """Lagged sums as correlation coefficients."""
    return np.asarray(sums / (np.sqrt(first_energy * second_energy) or np.nan))


def cross_correlation(first: Floats, second: Floats, last_lag: int) -> Floats:
    """The correlation at lags −last_lag to last_lag. It peaks above zero if `first` leads."""
    return normalized(*lagged_sums(first, second, last_lag))


def autocorrelation(samples: Floats, last_lag: int) -> Floats:
    """The correlation of a signal with itself at lags 0 to last_lag."""
    return cross_correlation(samples, samples, last_lag)[last_lag:]


def window_frequencies(rate_hz: float, window_s: float = WINDOW_S) -> Floats:
    """The frequencies of `spectral_sums`, `power_spectrum` and `coherence`."""
    return np.asarray(fft.rfftfreq(round(window_s * rate_hz), 1 / rate_hz))


def spectral_sums(
    first: Floats, second: Floats, rate_hz: float, window_s: float = WINDOW_S
) -> tuple[NDArray[np.complex128], int]:
    """Both densities and the cross density, summed over the whole windows, and their number.

    These are Welch's Hann windows, which overlap by half. The sums of several stretches add up.
    SciPy's `csd` cannot leave out the windows that hold a NaN.
    """
    length = round(window_s * rate_hz)
    pair = first[None] if first is second else np.array([first, second])
    if pair.shape[1] < length:
        return np.zeros((3, length // 2 + 1), complex), 0
    windows = sliding(pair, length, length - length // 2)
    windows = windows[:, np.isfinite(windows).all(axis=(0, 2))]
    taper = signal.get_window("hann", length)
    transforms = fft.rfft((windows - windows.mean(axis=-1, keepdims=True)) * taper)
    sums = [np.vecdot(transforms[a].T, transforms[b].T) for a, b in ((0, 0), (-1, -1), (0, -1))]
    scaled = np.array(sums) / (rate_hz * (taper @ taper))
    scaled[:, 1 : (length + 1) // 2] *= 2
    return scaled, windows.shape[1]


def coherence_from(sums: NDArray[np.complex128], windows: int) -> Floats:
    """The coherence in spectral sums. One window would always give 1, so it gives NaN."""
    power = (sums[0] * sums[1]).real
    return np.asarray(np.abs(sums[2]) ** 2 / np.where((power > 0) & (windows > 1), power, np.nan))


def power_spectrum(
    samples: Floats, rate_hz: float, window_s: float = WINDOW_S
) -> tuple[Floats, Floats]:
    """Frequencies, and Welch's one-sided power density."""
    sums, windows = spectral_sums(samples, samples, rate_hz, window_s)
    return window_frequencies(rate_hz, window_s), sums[0].real / (windows or np.nan)


def coherence(
    first: Floats, second: Floats, rate_hz: float, window_s: float = WINDOW_S
) -> tuple[Floats, Floats]:
    """Frequencies, and the magnitude-squared coherence."""
    sums = spectral_sums(first, second, rate_hz, window_s)
    return window_frequencies(rate_hz, window_s), coherence_from(*sums)
