"""The features of one epoch of one lead, as YASA's trees were trained on them.

Departure from YASA: it filters the whole night at once. Here each epoch is filtered with the
seconds before it, and a mirror image stands in for those after, which do not exist yet.

SciPy is not used here: importing it takes longer than staging a night.
"""

from __future__ import annotations

import functools
from typing import TypeAlias

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from appliance.analysis.staging.gbdt import Feature
from appliance.signals import EPOCH_S, Floats

RATE_HZ = 100
MARGIN_S = 5
"""Context on each side of an epoch. The band-pass filter reaches 4.12 s."""
_SAMPLES = EPOCH_S * RATE_HZ
_SPAN_S = EPOCH_S + 2 * MARGIN_S
SPAN_HZ = np.arange(_SPAN_S * RATE_HZ // 2 + 1) / _SPAN_S
_SEGMENT = 5 * RATE_HZ
_BROAD_HZ = (0.4, 30.0)
_BANDS_HZ = {
    Feature.SDELTA: (0.4, 1.0),
    Feature.FDELTA: (1.0, 4.0),
    Feature.THETA: (4.0, 8.0),
    Feature.ALPHA: (8.0, 12.0),
    Feature.SIGMA: (12.0, 16.0),
    Feature.BETA: (16.0, 30.0),
}
_STOP_HZ = 37.5
_HIGUCHI_LAGS = range(1, 11)
_HUM_HZ = (50.0, 60.0, 100.0, 120.0)
# Short, so that mains a little off its nominal frequency still fits.
_HUM_FIT_S = 0.3
_TINY = 1e-30

Spectra: TypeAlias = NDArray[np.complex128]


def continuation(samples: Floats, count: int, rate_hz: float) -> Floats:
    """A guess at the next samples: the last ones mirrored, with any mains hum running on.

    Mirrored hum would jump in phase, and the jump would come through the filter as a spike.
    """
    mirrored = samples[..., -2 : -count - 2 : -1]
    fit, correction = _hum_model(rate_hz, count)
    amplitudes = np.einsum("...n,kn->...k", samples[..., -fit.shape[1] :], fit)
    return np.asarray(mirrored + np.einsum("...k,kn->...n", amplitudes, correction))


@functools.lru_cache(maxsize=32)
def _hum_model(rate_hz: float, count: int) -> tuple[Floats, Floats]:
    """What fits the sine part of hum about the last sample, and what undoes its mirroring."""
    aliases_hz = {abs(hz - rate_hz * round(hz / rate_hz)) for hz in _HUM_HZ}
    above_band_hz = sorted(hz for hz in aliases_hz if _STOP_HZ < hz < 0.49 * rate_hz)
    angles = 2 * np.pi * np.array(above_band_hz)[:, None] / rate_hz
    before = np.arange(1 - max(2, round(_HUM_FIT_S * rate_hz)), 1)
    trend = np.vander(before / len(before), 4).T
    basis = np.concatenate([np.sin(angles * before), np.cos(angles * before), trend])
    return np.linalg.pinv(basis.T)[: len(angles)], 2 * np.sin(angles * np.arange(1, count + 1))


@functools.cache
def _response() -> Floats:
    """The gain of MNE's default 0.4-30 Hz filter, falling to nothing before the mains."""

    def low_pass(taps: int, cutoff_hz: float) -> Floats:
        kernel = np.sinc(2 * cutoff_hz / RATE_HZ * (np.arange(taps) - taps // 2)) * np.hamming(taps)
        kernel = np.pad(kernel / kernel.sum(), (0, _SPAN_S * RATE_HZ - taps))
        return np.asarray(fft.rfft(np.roll(kernel, -(taps // 2))).real)

    before_mains: Floats = np.interp(SPAN_HZ, (44, 48), (1, 0))
    return (low_pass(45, 33.75) - low_pass(825, 0.2)) * before_mains


def span_spectra(spans: Floats) -> Spectra:
    """The transforms, up to 50 Hz, of spans at any rate that have a margin on each side."""
    return fft.rfft(spans - spans.mean(-1, keepdims=True), norm="forward")[:, : len(SPAN_HZ)]


def filtered(spectra: Spectra, gains: Floats, rate_hz: int) -> Floats:
    """The epochs of `span_spectra` at a new rate, after a filter with these gains at `SPAN_HZ`."""
    spans = fft.irfft(spectra * gains[..., : spectra.shape[1]], _SPAN_S * rate_hz, norm="forward")
    return np.asarray(spans[:, MARGIN_S * rate_hz : -MARGIN_S * rate_hz])


def band_passed(spectra: Spectra) -> Floats:
    """The epochs of `span_spectra` as the trees see them."""
    return filtered(spectra, _response(), RATE_HZ)


def measure(epochs: Floats) -> NDArray[np.float32]:
    """The features of band-passed epochs, as epochs by `Feature`."""
    slopes = np.diff(epochs)
    found = _shape(epochs, slopes) | _complexity(epochs, slopes) | _spectrum(epochs)
    return np.array([found[feature] for feature in Feature], np.float32).T


def _mean_product(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("en,en->e", one, other) / one.shape[1])


def _variance(values: Floats) -> Floats:
    return np.asarray(np.maximum(_mean_product(values, values) - values.mean(-1) ** 2, _TINY))


def _sign_changes(values: Floats) -> Floats:
    negative = values < 0
    return np.asarray((negative[:, 1:] != negative[:, :-1]).sum(-1), np.float64)


def _shape(epochs: Floats, slopes: Floats) -> dict[Feature, Floats]:
    """Moments, quartiles, zero crossings and Hjorth's mobility and complexity."""
    centered = epochs - epochs.mean(-1, keepdims=True)
    squares = centered * centered
    variance = np.maximum(squares.mean(-1), _TINY)
    slope_variance = _variance(slopes)
    mobility = np.sqrt(slope_variance / variance)
    ordered = np.sort(epochs.astype(np.float32))
    low, high = _SAMPLES // 4, 3 * _SAMPLES // 4
    upper = 0.75 * ordered[:, high - 1] + 0.25 * ordered[:, high]
    lower = 0.25 * ordered[:, low - 1] + 0.75 * ordered[:, low]
    return {
        Feature.STD: np.sqrt(variance * _SAMPLES / (_SAMPLES - 1)),
        Feature.IQR: upper - lower,
        Feature.SKEW: _mean_product(squares, centered) / variance**1.5,
        Feature.KURT: _mean_product(squares, squares) / variance**2 - 3,
        Feature.NZC: _sign_changes(epochs),
        Feature.HMOB: mobility,
        Feature.HCOMP: np.sqrt(_variance(np.diff(slopes)) / slope_variance) / mobility,
    }


def _complexity(epochs: Floats, slopes: Floats) -> dict[Feature, Floats]:
    """Permutation entropy of order 3, and the fractal dimensions of Petrosian and Higuchi."""
    rising = (slopes >= 0).view(np.uint8)
    patterns = rising[:, :-1] + 2 * rising[:, 1:] + 4 * (epochs[:, 2:] >= epochs[:, :-2])
    counts = np.array([np.bincount(row, minlength=8) for row in patterns])
    turns = counts[:, [1, 2, 5, 6]].sum(-1)
    shares = counts / (_SAMPLES - 2)
    log_samples = np.log10(_SAMPLES)
    return {
        Feature.PERM: -(shares * np.log(shares + _TINY)).sum(-1) / np.log(6),
        Feature.PETROSIAN: log_samples / (log_samples - np.log10(1 + 0.4 * turns / _SAMPLES)),
        Feature.HIGUCHI: _higuchi(epochs),
    }


def _higuchi(epochs: Floats) -> Floats:
    """The slope of log curve length against log 1/lag. A lag's starting points are pooled."""
    single = epochs.astype(np.float32)
    steps = [np.abs(single[:, lag:] - single[:, :-lag]).mean(-1) / lag**2 for lag in _HIGUCHI_LAGS]
    lengths = np.log(np.stack(steps, axis=-1).astype(np.float64) + _TINY)
    scales = -np.log(_HIGUCHI_LAGS)
    scales -= scales.mean()
    return np.asarray((lengths * scales).sum(-1) / (scales**2).sum())


def _simpson_weights(points: int) -> Floats:
    """Simpson's rule. An interval left over lies under the parabola of the last three points."""
    weights = np.zeros(points)
    for first in range(0, points - 2, 2):
        weights[first : first + 3] += np.array([1, 4, 1]) / 3
    if points % 2 == 0:
        weights[-3:] += np.array([-1, 8, 5]) / 12
    return weights


@functools.cache
def _welch_model() -> tuple[NDArray[np.float32], slice, Floats]:
    """The window, the bins in use, and each band's weights on the median periodogram."""
    window = np.hamming(_SEGMENT + 1)[:-1]
    step_hz = RATE_HZ / _SEGMENT
    first, last = (round(hz / step_hz) for hz in _BROAD_HZ)
    weights = np.zeros((len(_BANDS_HZ) + 2, last - first + 1))
    for row, band_hz in zip(weights, (*_BANDS_HZ.values(), _BROAD_HZ), strict=False):
        low, high = (round(hz / step_hz) - first for hz in band_hz)
        row[low : high + 1] = _simpson_weights(high - low + 1)
    weights[-1], weights[-1, [0, -1]] = 1, 0.5
    # The median of 11 exponential variables is this share of their mean.
    median_bias = sum(1 / n for n in range(6, 12))
    scale = 2 * step_hz / (RATE_HZ * (window**2).sum() * median_bias)
    return window.astype(np.float32), slice(first, last + 1), weights * scale


def _spectrum(epochs: Floats) -> dict[Feature, Floats]:
    """Relative band powers, their ratios and total power, by Welch's method with the median."""
    window, bins, weights = _welch_model()
    halves = epochs.astype(np.float32).reshape(len(epochs), -1, _SEGMENT // 2)
    # A segment's mean needs no removing: through this window it reaches only bins 0 and 1.
    spectra = fft.rfft(np.concatenate([halves[:, :-1], halves[:, 1:]], axis=-1) * window)[..., bins]
    power = np.sort(spectra.real**2 + spectra.imag**2, axis=1)[:, spectra.shape[1] // 2]
    *bands, total, absolute = np.einsum("ef,bf->be", power.astype(np.float64), weights) + _TINY
    found = {name: band / total for name, band in zip(_BANDS_HZ, bands, strict=True)}
    delta = found[Feature.SDELTA] + found[Feature.FDELTA]
    return found | {
        Feature.ABSPOW: absolute,
        Feature.DT: delta / found[Feature.THETA],
        Feature.DS: delta / found[Feature.SIGMA],
        Feature.DB: delta / found[Feature.BETA],
        Feature.AT: found[Feature.ALPHA] / found[Feature.THETA],
    }
