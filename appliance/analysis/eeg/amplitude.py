"""Amplitude measures and statistics of one channel. A sample that is NaN is left out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from appliance.analysis.eeg import spectra
from appliance.dsp.spectra import welch
from appliance.signals import Floats

_RHYTHM_STEP_HZ = 0.25


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def centered(samples: Floats) -> Floats:
    """The samples less their mean, with zeros for those that are missing."""
    return np.where(np.isfinite(samples), samples - _mean(samples), 0.0)


def mean_peak_to_peak(samples: Floats) -> float:
    """The mean height of a wave: from each peak to the next trough, and back."""
    changed = samples[np.diff(samples, prepend=np.nan) != 0]
    slopes = np.diff(changed)
    turns = ~(slopes[:-1] * slopes[1:] > 0)
    # Next to a missing sample nothing is known to be a turn, and no wave reaches across.
    extremes = (changed[1:-1] + 0 * slopes[:-1] + 0 * slopes[1:])[turns]
    return _mean(np.abs(np.diff(extremes)))


def envelope(samples: Floats) -> Floats:
    """The magnitude of the analytic signal, about the mean."""
    analytic = signal.hilbert(centered(samples), fft.next_fast_len(len(samples)))
    return np.where(np.isfinite(samples), np.abs(analytic[: len(samples)]), np.nan)


def mean_deviation(samples: Floats) -> float:
    """The mean distance from the mean."""
    return _mean(np.abs(samples - _mean(samples)))


def probability_density(values: Floats, edges: Floats) -> Floats:
    """For each bin, the share of the values that falls in it, divided by its width."""
    known = values[np.isfinite(values)]
    return np.asarray(np.histogram(known, edges)[0] / np.diff(edges) / (len(known) or math.nan))


@dataclass(frozen=True)
class Moments:
    """A sample count, a mean, and the second to fourth central moments. `+` pools two stretches."""

    count: int = 0
    mean: float = math.nan
    variance: float = math.nan
    third: float = math.nan
    fourth: float = math.nan

    @property
    def sd(self) -> float:
        return math.sqrt(self.variance)

    @property
    def rms(self) -> float:
        return math.hypot(self.sd, self.mean)

    @property
    def skewness(self) -> float:
        return self.third / (self.sd**3 or math.nan)

    @property
    def kurtosis(self) -> float:
        """The excess kurtosis, which is 0 for a normal distribution."""
        return self.fourth / (self.variance**2 or math.nan) - 3

    def __add__(self, other: Moments) -> Moments:
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        mean = (self.count * self.mean + other.count * other.mean) / count
        pooled = (self.count * self._about(mean) + other.count * other._about(mean)) / count
        return Moments(count, mean, *pooled.tolist())

    def _about(self, center: float) -> Floats:
        shift = self.mean - center
        second = self.variance + shift**2
        third = self.third + 3 * shift * self.variance + shift**3
        fourth = self.fourth + 4 * shift * self.third + 6 * shift**2 * self.variance + shift**4
        return np.array([second, third, fourth])


def moments(samples: Floats) -> Moments:
    """Mean, variance, SD, RMS, skewness and kurtosis."""
    known = samples[np.isfinite(samples)]
    if len(known) == 0:
        return Moments()
    mean = float(known.mean())
    deviations = known - mean
    squares = deviations**2
    sums = np.array([squares.sum(), squares @ deviations, squares @ squares])
    return Moments(len(known), mean, *(sums / len(known)).tolist())


def rhythm_occupancy(
    samples: Floats, rate_hz: float, bands_hz: Mapping[str, tuple[float, float]]
) -> dict[str, float]:
    """For each band, the share of whole seconds in which it holds the most power."""
    length = round(rate_hz)
    seconds = samples[: len(samples) // length * length].reshape(-1, length)
    seconds = seconds[np.isfinite(seconds).all(axis=1)]
    if len(seconds) == 0:
        return dict.fromkeys(bands_hz, math.nan)
    seconds = seconds - seconds.mean(axis=1, keepdims=True)
    density = welch(seconds, rate_hz, _RHYTHM_STEP_HZ, length)
    grid_hz = np.asarray(np.arange(density.shape[-1]) * _RHYTHM_STEP_HZ, float)
    powers = [spectra.band_power(density, grid_hz, edges) for edges in bands_hz.values()]
    shares = np.bincount(np.argmax(powers, axis=0), minlength=len(powers)) / len(seconds)
    return dict(zip(bands_hz, shares.tolist(), strict=True))
