"""Detectors of alpha runs and arousals."""

from __future__ import annotations

import numpy as np

from appliance.analysis.events.eeg_bands import EegBands
from appliance.analysis.events.window import (
    BIN_HZ,
    BINS,
    RATE_HZ,
    Detection,
    Trace,
    covered,
    crossing_hz,
    peak_to_peak,
    smooth,
    upper_median,
)
from appliance.dsp.gaps import runs
from appliance.dsp.spectra import welch
from appliance.signals import Bools

_ALPHA_HZ = (7.8, 13.0)
_ALPHA_SHARE = 0.5
"""The share of the power above 3 Hz at which the eye sees a rhythm rather than a mixture."""
_ALPHA_OVER_SLOW = 0.25
"""Alpha that rides on larger slow waves is part of deep sleep."""
_ALPHA_UV2 = 12.5
"""The power of a sine of 10 µV from peak to peak."""

_STEP_BINS = 5
_STEP_HZ = BIN_HZ // _STEP_BINS
_SLEEP_STEPS = 10 * _STEP_HZ
_AROUSAL_STEPS = 3 * _STEP_HZ
_AROUSAL_RISE = 2.0
"""Every moment of an arousal has this many times the fast power of the sleep before it."""
_AROUSAL_MEAN_RISE = 3.5
_RISEN_STEP_HZ = 0.5
_SLOW_RISE = 4.0
"""On slow waves of this many times the usual power, 8-13 Hz is a slow spindle or part of a
K-complex, and not the alpha of waking."""
_BETA_RISE = 6.0
"""More beta than spindles and slow waves bring with them."""


def find_alpha_runs(bands: EegBands, spindles: list[Detection]) -> list[Detection]:
    """The stretches of a second or more in which alpha dominates."""
    power = bands.power
    alpha = smooth(np.where(covered(spindles), 0, power.alpha), BIN_HZ + 1)
    rest = smooth(power.theta + power.beta, BIN_HZ + 1)
    dominant = (alpha > _ALPHA_SHARE * (alpha + rest)) & (alpha > _ALPHA_UV2) & ~bands.artifact
    dominant &= alpha > _ALPHA_OVER_SLOW * smooth(power.slow, 3 * BIN_HZ + 1)
    found = []
    for first, stop in runs(dominant, BIN_HZ):
        wave = Detection(first / BIN_HZ, stop / BIN_HZ, "alpha_run")
        rhythm = bands.trace.alpha[wave.samples]
        hz = crossing_hz(rhythm)
        if _ALPHA_HZ[0] <= hz <= _ALPHA_HZ[1]:
            found.append(wave._replace(amplitude_uv=peak_to_peak(rhythm), frequency_hz=hz))
    return found


def find_arousals(bands: EegBands, spindles: list[Detection]) -> list[Detection]:
    """The AASM's arousal: 3 s or more of faster EEG, but not spindles, after 10 s of sleep."""
    fast = bands.power.beta + np.where(covered(spindles), 0, bands.power.alpha) / 2
    power = smooth(fast, BIN_HZ + 1)[_STEP_BINS // 2 :: _STEP_BINS]
    before = np.sort(power[_BEFORE[: len(power) - _SLEEP_STEPS - _AROUSAL_STEPS + 1]])
    usual = before[:, _SLEEP_STEPS // 2]
    during = power[_DURING[: len(usual)]]
    begins = during.min(1) > _AROUSAL_RISE * usual
    begins &= during.sum(1) > _AROUSAL_MEAN_RISE * _AROUSAL_STEPS * usual
    if not begins.any():
        return []
    beta = bands.power.beta
    restless = bands.fast | bands.artifact | bands.awake
    alpha = covered(find_alpha_runs(bands, spindles))
    of_sleep, smooth_beta = _waves_of_sleep(bands, spindles), smooth(beta, BIN_HZ + 1)
    found: list[Detection] = []
    for index in begins.nonzero()[0].tolist():
        first = index + _SLEEP_STEPS
        sleep = slice(index * _STEP_BINS, first * _STEP_BINS)
        length = runs(power[first:] > _AROUSAL_RISE * usual[index])[0][1]
        wave = Detection(first / _STEP_HZ, (first + length) / _STEP_HZ, "arousal")
        waking = ~of_sleep | (smooth_beta > _BETA_RISE * upper_median(smooth_beta[sleep]))
        if (
            (not found or index / _STEP_HZ >= found[-1].stop_s)
            and np.count_nonzero(waking[wave.bins]) >= _AROUSAL_STEPS * _STEP_BINS
            and restless[sleep].mean() < 0.2
            and alpha[sleep].mean() < 0.5
            and beta[wave.bins].mean() > _AROUSAL_RISE * beta[sleep].mean()
            and not bands.lost[sleep.start : sleep.stop + _AROUSAL_STEPS * _STEP_BINS].any()
        ):
            upper = bands.trace.upper[wave.samples]
            asleep = Detection(index / _STEP_HZ, wave.start_s, "")
            hz = _risen_hz(bands.trace.upper[asleep.samples], upper)
            found.append(wave._replace(amplitude_uv=peak_to_peak(upper), frequency_hz=hz))
    return found


def _risen_hz(before: Trace, during: Trace) -> float:
    """The frequency that gained most power. Zero crossings would put alpha with beta in sigma."""
    old, new = (welch(x.astype(float), RATE_HZ, _RISEN_STEP_HZ, RATE_HZ) for x in (before, during))
    return float((new - old).argmax() * _RISEN_STEP_HZ)


def _waves_of_sleep(bands: EegBands, spindles: list[Detection]) -> Bools:
    """The bins in which spindles, other sigma or large slow waves account for the faster EEG."""
    slow, sigma, alpha, beta = (
        smooth(power, BIN_HZ + 1)
        for power in (bands.power.slow, bands.power.sigma, bands.power.alpha, bands.power.beta)
    )
    return covered(spindles) | (slow > _SLOW_RISE * upper_median(slow)) | (sigma > alpha + beta)


_STARTS = np.arange(BINS // _STEP_BINS)[:, None]
_BEFORE = _STARTS + np.arange(_SLEEP_STEPS)
_DURING = _STARTS + _SLEEP_STEPS + np.arange(_AROUSAL_STEPS)
