"""The slow oscillation's phase: its definition, and its forecast from the past alone.

Phase is that of the analytic signal after a zero-phase, second-order Butterworth band-pass of
0.5-2 Hz: 0° at the positive peak, ±180° at the trough.

The forecast is a Wiener filter. It follows from the EEG's spectrum, which is learned from the
sleeper as the night goes on. So it carries no one else's data, and suits any amplifier's filters.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, linalg, signal

from appliance.hardware.native import ffi, lib
from appliance.signals import Floats
from appliance.sound.ticks import TICK_HZ, WINDOW_TICKS, Ticker, running_mean

BAND_HZ = (0.5, 2.0)
_ERROR_S = 10.0
REMEMBERED_WINDOWS = 15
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
    """Fits a `struct forecast`, which tells when the target phase lies `lead_s` ahead."""

    def __init__(
        self, state: Any, ticker: Ticker, lead_s: float, target_deg: float, sd_deg: float
    ) -> None:
        hz = _FREQUENCIES_HZ[1:]
        front = ticker.response(hz)
        band = 2 * np.abs(signal.sosfreqz(_band_pass(TICK_HZ), hz, fs=TICK_HZ)[1]) ** 2
        ahead_s = np.array(
            [[lead_s], [lead_s + 1 / TICK_HZ], [lead_s - lib.HINDSIGHT_TICKS / TICK_HZ]]
        )
        turned = np.exp(1j * (2 * np.pi * hz * ahead_s - math.radians(target_deg)))
        self._wanted = np.pad(band / front * turned, ((0, 0), (1, 0)))
        # Until the sleeper's own is known: flat to 1 Hz, then falling, as in any deep sleep.
        guess = np.pad(np.abs(front) ** 2 / (1 + hz**2) ** 1.25, (1, 0))
        self._spectrum, self._windows = guess / guess.sum(), _FIRST_GUESS_WINDOWS
        self._weights = np.frombuffer(ffi.buffer(state.weights), complex).reshape(-1, len(ahead_s))
        self._solve()
        state.least_uv, state.sd_rad = _LEAST_UV, math.radians(sd_deg)
        state.most_past_rad, state.error_uv2 = _MOST_PAST_RAD, running_mean(_ERROR_S)

    def learn(self, window_uv: Floats) -> None:
        """Take in `WINDOW_TICKS` of undisturbed sleep."""
        power = np.abs(fft.rfft(window_uv * np.hanning(WINDOW_TICKS), 2 * WINDOW_TICKS)) ** 2
        self._windows = min(self._windows + 1, REMEMBERED_WINDOWS)
        self._spectrum += (power / power.sum() - self._spectrum) / self._windows
        self._solve()

    def _solve(self) -> None:
        size, taps = 2 * WINDOW_TICKS, len(self._weights)
        own = fft.irfft(self._spectrum)[:taps]
        own[0] *= 1 + _FLOOR
        cross = fft.ifft(self._spectrum * self._wanted, size)[:, :taps]
        self._weights[:] = linalg.solve_toeplitz(own, cross.T)
