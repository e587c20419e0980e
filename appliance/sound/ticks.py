"""The causal filters by which one EEG lead is read at the ticks on which cues are decided.

native/sound/detector.c runs them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import signal

from appliance.analysis.quality.faults import rails
from appliance.hardware.native import lib
from appliance.signals import Channel, Floats

TICK_HZ: int = lib.TICK_HZ
WINDOW_TICKS: int = lib.WINDOW_TICKS
"""The rules learn from windows of this length."""
_DRIFT_HZ, _TOP_HZ = 0.1, 20.0
_FAST_HZ = (18.0, 40.0)
_POWER_S = 0.4
_NOTCH_Q = 5.0


def cascade(sos: Floats) -> dict[str, object]:
    """A `struct cascade`."""
    return {"count": len(sos), "sos": sos.ravel().tolist()}


def running_mean(span_s: float, rate_hz: float = TICK_HZ) -> dict[str, float]:
    """A `struct running_mean` with this time constant."""
    return {"step": 1 / (span_s * rate_hz)}


class Ticker:
    """Sets up a `struct ticker` for a lead."""

    def __init__(self, state: Any, channel: Channel, mains_hz: float | None) -> None:
        self._rate_hz = rate_hz = channel.rate_hz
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
        state.samples_per_tick = rate_hz / TICK_HZ
        state.low_rail_uv, state.high_rail_uv = rails(channel.limits)
        state.eeg, state.fast = cascade(self._sos), cascade(np.vstack([fast, *notches]))
        state.fast_uv2 = state.missing = running_mean(_POWER_S, rate_hz)

    def response(self, frequencies_hz: Floats) -> np.ndarray:
        """The complex gain from the lead to the ticks, with their lag of one sample."""
        gain = signal.sosfreqz(self._sos, frequencies_hz, fs=self._rate_hz)[1]
        return np.asarray(gain * np.exp(-2j * np.pi * frequencies_hz / self._rate_hz))
