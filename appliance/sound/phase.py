"""The slow oscillation's phase: its definition, and its forecast from the past alone.

Phase is that of the analytic signal after a zero-phase, second-order Butterworth band-pass of
0.5-2 Hz: 0° at the positive peak, ±180° at the trough.

The forecast is a Wiener filter. It follows from the EEG's spectrum, which is learned from the
sleeper as the night goes on. So it carries no one else's data, and suits any amplifier's filters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, signal

from appliance.signals import Floats
from appliance.sound.ticks import TICK_HZ, Ticker, running_mean

BAND_HZ = (0.5, 2.0)
WINDOW_TICKS = 20 * TICK_HZ
"""The spectrum is learned from windows of this length."""
_TAPS = 3 * TICK_HZ
_HINDSIGHT_TICKS = TICK_HZ
_ERROR_S = 10.0
_REMEMBERED_WINDOWS = 60
_FIRST_GUESS_WINDOWS = 3
_FLOOR = 1e-5
"""Of the power, as white noise: it keeps the filter from resting on bands that are empty."""
_LEAST_UV = 15.0
_MOST_PAST_RAD = math.radians(10)
_FREQUENCIES_HZ = np.asarray(fft.rfftfreq(2 * WINDOW_TICKS, 1 / TICK_HZ))


def _band_pass(rate_hz: float) -> Floats:
    return np.asarray(signal.butter(2, BAND_HZ, "bandpass", fs=rate_hz, output="sos"))


def phases_deg(samples: Floats, rate_hz: float, times_s: Floats) -> Floats:
    """The phase at these times from the first sample, in hindsight."""
    slow = signal.sosfiltfilt(_band_pass(rate_hz), samples)
    analytic = signal.hilbert(slow, fft.next_fast_len(len(slow)))[: len(slow)]
    at_times = np.interp(times_s * rate_hz, np.arange(len(slow)), analytic)
    return np.asarray(np.degrees(np.angle(at_times)))


class Circular(NamedTuple):
    """The mean direction of some angles, and their circular SD, √(-2 ln R)."""

    mean_deg: float
    sd_deg: float


def circular(angles_deg: Floats) -> Circular:
    known = angles_deg[np.isfinite(angles_deg)]
    if not len(known):
        return Circular(math.nan, math.nan)
    mean = np.exp(1j * np.radians(known)).mean()
    spread = math.sqrt(abs(2 * math.log(min(max(abs(mean), 1e-12), 1))))
    return Circular(math.degrees(np.angle(mean)), math.degrees(spread))


class PhaseForecast:
    """Says at each tick whether the target phase comes within a tick of `lead_s` ahead."""

    def __init__(self, ticker: Ticker, lead_s: float, target_deg: float, sd_deg: float) -> None:
        hz = _FREQUENCIES_HZ[1:]
        front = ticker.response(hz)
        band = 2 * np.abs(signal.sosfreqz(_band_pass(TICK_HZ), hz, fs=TICK_HZ)[1]) ** 2
        ahead_s = np.array(
            [[lead_s], [lead_s + 1 / TICK_HZ], [lead_s - _HINDSIGHT_TICKS / TICK_HZ]]
        )
        turned = np.exp(1j * (2 * np.pi * hz * ahead_s - math.radians(target_deg)))
        self._wanted = np.pad(band / front * turned, ((0, 0), (1, 0)))
        # Until the sleeper's own is known: flat to 1 Hz, then falling, as in any deep sleep.
        guess = np.pad(np.abs(front) ** 2 / (1 + hz**2) ** 1.25, (1, 0))
        self._spectrum, self._windows = guess / guess.sum(), _FIRST_GUESS_WINDOWS
        self._weights = self._solve()
        self._sd_rad = math.radians(sd_deg)
        self._past, self._forecasts = np.zeros(_TAPS - 1), np.zeros(_HINDSIGHT_TICKS, complex)
        self._error = running_mean(_ERROR_S)

    def learn(self, window_uv: Floats) -> None:
        """Take in `WINDOW_TICKS` of undisturbed sleep."""
        power = np.abs(fft.rfft(window_uv * np.hanning(WINDOW_TICKS), 2 * WINDOW_TICKS)) ** 2
        self._windows = min(self._windows + 1, _REMEMBERED_WINDOWS)
        self._spectrum += (power / power.sum() - self._spectrum) / self._windows
        self._weights = self._solve()

    def __call__(self, eeg_uv: Floats) -> Floats:
        """For each tick, the seconds past `lead_s` at which the target comes; else NaN."""
        past = np.concatenate([self._past, eeg_uv])
        self._past = past[len(eeg_uv) :]
        now, after, hindsight = (np.convolve(past, row, "valid") for row in self._weights)
        forecasts = np.concatenate([self._forecasts, now])
        self._forecasts = forecasts[len(now) :]
        # A second later the truth is all but known, and with it how far the forecasts err.
        error_uv2 = self._error(np.abs(forecasts[: len(now)] - hindsight) ** 2)
        size_uv, begin, end = np.abs(now), np.angle(now), np.angle(after)
        is_due = (end >= 0) & (begin < np.minimum(end, _MOST_PAST_RAD)) & (end - begin < 1)
        is_due &= (size_uv > _LEAST_UV) & (error_uv2 / 2 < (self._sd_rad * size_uv) ** 2)
        share = np.maximum(-begin, 0) / np.maximum(end - begin, 1e-9)
        return np.where(is_due, share / TICK_HZ, np.nan)

    def _solve(self) -> np.ndarray:
        size = 2 * WINDOW_TICKS
        own = fft.irfft(self._spectrum)[:_TAPS]
        own[0] *= 1 + _FLOOR
        cross = fft.ifft(self._spectrum * self._wanted, size)[:, :_TAPS]
        return np.ascontiguousarray(linalg.solve_toeplitz(own, cross.T).T)
