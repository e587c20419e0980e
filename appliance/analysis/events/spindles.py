"""Spindles by A7 (Lacourse et al. 2019, J Neurosci Methods 316:3-11).

Four measures in windows of 0.3 s, 0.1 s apart, must pass together: sigma power, its share of
4.5-30 Hz, and the covariance and correlation of the sigma band with the whole signal. The spindle
lasts while power and covariance stay up.

Departures: the baseline is the epoch and the 20 s before it, not a centered 30 s; the share comes
from filters, not from a spectrum; a spindle lasts 0.5 s, as the AASM has it; a burst whose own
frequency lies below the band is alpha; and none is sought in clear wake.
"""

from __future__ import annotations

import numpy as np

from appliance.analysis.events.eeg_bands import EegBands
from appliance.analysis.events.settings import Thresholds
from appliance.analysis.events.window import (
    BIN_HZ,
    RATE_HZ,
    Detection,
    Trace,
    bin_means,
    crossing_hz,
    peak_to_peak,
    smooth,
    upper_median,
)
from appliance.dsp.gaps import runs
from appliance.signals import Bools

_RELATIVE_POWER_Z = 1.6
_COVARIANCE_Z = 1.3
_CORRELATION = 0.69
_WINDOW_BINS = 3
_LONGEST_S = 3.0
_LEAST_BASELINE_BINS = 5 * BIN_HZ
_AROUND_BINS = 7 * BIN_HZ
_WAKE_BETA_OVER_THETA = 0.8
"""Only clear wake rules a spindle out: sleeping pills and age raise the beta of N2."""
_PEAK_HZ = np.arange(7.0, 20.0, 0.25)
_PHASORS = np.exp(-2j * np.pi * np.outer(_PEAK_HZ, np.arange(_LONGEST_S * RATE_HZ)) / RATE_HZ)


def find_spindles(bands: EegBands, thresholds: Thresholds) -> list[Detection]:
    """The spindles in one lead's window."""
    clean = ~bands.artifact
    if np.count_nonzero(clean) < _LEAST_BASELINE_BINS:
        return []
    lasting, certain = _a7(bands, clean, thresholds.spindle_power_uv2)
    found = []
    for first, stop in runs(lasting, round(thresholds.spindle_s * BIN_HZ)):
        if stop - first > _LONGEST_S * BIN_HZ or not certain[first:stop].any():
            continue
        wave = Detection(first / BIN_HZ, stop / BIN_HZ, "spindle")
        # The sigma band itself would shrink a spindle near its edge.
        sigma = bands.trace.wide_sigma[wave.samples]
        around = bands.beta_over_theta[max(0, first - _AROUND_BINS) : stop + _AROUND_BINS]
        if (
            peak_to_peak(sigma) >= thresholds.spindle_uv
            and upper_median(around) < _WAKE_BETA_OVER_THETA
            and _peak_hz(bands.trace.upper[wave.samples]) >= thresholds.spindle_hz[0]
        ):
            found.append(
                wave._replace(amplitude_uv=peak_to_peak(sigma), frequency_hz=crossing_hz(sigma))
            )
    return found


def _a7(bands: EegBands, clean: Bools, least_power_uv2: float) -> tuple[Bools, Bools]:
    """The bins that can belong to a spindle, and those where all four measures agree."""

    def window(values: Trace) -> Trace:
        return smooth(values, _WINDOW_BINS)

    sigma, broad = bands.trace.sigma, bands.trace.broad
    power, level = window(bands.power.sigma), window(bin_means(broad))
    relative = np.log10(power / window(bands.power.upper))
    covariance = np.maximum(window(bin_means(sigma * broad)) - window(bin_means(sigma)) * level, 0)
    variance = np.maximum(window(bands.power.broad) - level**2, 1e-6)
    # As in A7, each moment takes the mean of the three windows that cover it.
    lasting = clean & (window(np.log10(power)) > np.log10(least_power_uv2))
    lasting &= window(_z_score(np.log10(1 + covariance), clean)) > _COVARIANCE_Z
    certain = window(_z_score(relative, clean)) > _RELATIVE_POWER_Z
    certain &= window(covariance / np.sqrt(power * variance)) > _CORRELATION
    return lasting, certain


def _z_score(values: Trace, clean: Bools) -> Trace:
    """Against the clean values from the 10th to the 90th percentile."""
    baseline = np.sort(values[clean])
    baseline = baseline[len(baseline) // 10 : -(len(baseline) // 10)]
    mean = baseline.sum() / len(baseline)
    spread = np.sqrt((baseline - mean) @ (baseline - mean) / len(baseline))
    return np.asarray((values - mean) / max(spread, 1e-6))


def _peak_hz(samples: Trace) -> float:
    """The strongest frequency, with the 1/f slope of the background taken out."""
    spectrum = np.abs(_PHASORS[:, : len(samples)] @ samples) * np.sqrt(_PEAK_HZ)
    return float(_PEAK_HZ[spectrum.argmax()])
