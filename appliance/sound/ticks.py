"""One EEG lead, filtered causally and read at the ticks on which cues are decided."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import signal

from appliance.analysis.quality.faults import unclipped
from appliance.dsp.filters import Filter
from appliance.dsp.gaps import ForwardFill
from appliance.signals import Channel, Floats

TICK_HZ = 50
_DRIFT_HZ, _TOP_HZ = 0.1, 20.0
_FAST_HZ = (18.0, 40.0)
_POWER_S = 0.4
_NOTCH_Q = 5.0


class Ticks(NamedTuple):
    """Consecutive ticks. Tick `n` lies at `n / TICK_HZ`, and rests on no later sample."""

    first: int
    eeg_uv: Floats
    fast_uv2: Floats
    """The recent power of beta and muscle."""
    missing: Floats
    """The recent share of samples that were lost, detached or railed."""

    @property
    def stop(self) -> int:
        return self.first + len(self.eeg_uv)

    @property
    def times_s(self) -> Floats:
        return np.arange(self.first, self.stop) / TICK_HZ

    def cut(self, first: int, stop: int) -> Ticks:
        span = slice(first - self.first, stop - self.first)
        return Ticks(first, self.eeg_uv[span], self.fast_uv2[span], self.missing[span])


def running_mean(span_s: float, rate_hz: float = TICK_HZ) -> Filter:
    """An exponential mean with this time constant."""
    step = 1 / (span_s * rate_hz)
    return Filter(np.array([[step, 0, 0, 1, step - 1, 0]]))


class Ticker:
    """Turns a lead's samples, in blocks of any length, into `Ticks`."""

    def __init__(self, channel: Channel, mains_hz: float | None) -> None:
        self._channel, rate_hz = channel, channel.rate_hz
        # Hum would fold onto the slow waves at the ticks' rate.
        notches = [
            np.concatenate(signal.iirnotch(hum_hz, _NOTCH_Q, rate_hz))
            for hum_hz in ([mains_hz] if mains_hz else [50.0, 60.0])
            if hum_hz < rate_hz / 2
        ]
        drift = signal.butter(1, _DRIFT_HZ, "highpass", fs=rate_hz, output="sos")
        top = signal.butter(2, _TOP_HZ, fs=rate_hz, output="sos")
        fast_hz = np.minimum(_FAST_HZ, 0.45 * rate_hz)
        fast = signal.butter(3, fast_hz, "bandpass", fs=rate_hz, output="sos")
        self._sos = np.vstack([drift, top, *notches])
        self._eeg = Filter(self._sos)
        self._fast = Filter(np.vstack([fast, *notches]))
        self._mean, self._fill = running_mean(_POWER_S, rate_hz), ForwardFill()
        self._last = np.zeros((3, 2))
        self._samples = self._ticks = 0

    def response(self, frequencies_hz: Floats) -> np.ndarray:
        """The complex gain from the lead to `eeg_uv`, with the ticks' lag of one sample."""
        rate_hz = self._channel.rate_hz
        gain = signal.sosfreqz(self._sos, frequencies_hz, fs=rate_hz)[1]
        return np.asarray(gain * np.exp(-2j * np.pi * frequencies_hz / rate_hz))

    def __call__(self, samples: Floats) -> Ticks:
        filled, missing = self._fill(unclipped(samples, self._channel))
        rows = np.empty((3, len(samples) + 2))
        rows[:, :2] = self._last
        rows[0, 2:] = self._eeg(filled)
        rows[1:, 2:] = self._mean(np.array([self._fast(filled) ** 2, missing]))
        self._last, before = rows[:, -2:].copy(), self._samples
        self._samples += len(samples)
        step = self._channel.rate_hz / TICK_HZ
        first, self._ticks = self._ticks, int(self._samples / step + 1e-6) + 1
        # A sample back, so that both neighbors of a tick have arrived by its time.
        places = np.arange(first, self._ticks) * step + 1 - before
        grid = np.arange(rows.shape[1])
        return Ticks(first, *(np.interp(places, grid, row) for row in rows))
