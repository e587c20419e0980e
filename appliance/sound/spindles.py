"""Telling that a spindle is under way, from the past alone."""

from __future__ import annotations

from collections import deque

import numpy as np
from scipy import signal

from appliance.analysis.events.settings import PRESETS
from appliance.dsp.filters import Filter
from appliance.signals import Floats
from appliance.sound.ticks import TICK_HZ, running_mean

_THRESHOLDS = PRESETS["default"]
_ABOVE_SLOW_HZ = 4.5
_POWER_S = 0.15
_OVER_USUAL = 5.0
_SHARE = 0.45
_REMEMBERED_WINDOWS = 6


class SpindleOnsets:
    """Finds where sigma power rises far over its usual level, and over the other rhythms."""

    def __init__(self) -> None:
        band_hz = _THRESHOLDS.spindle_hz
        self._sos = signal.butter(2, band_hz, "bandpass", fs=TICK_HZ, output="sos")
        self._sigma = Filter(self._sos)
        upper = signal.butter(2, _ABOVE_SLOW_HZ, "highpass", fs=TICK_HZ, output="sos")
        self._upper = Filter(upper)
        self._mean = running_mean(_POWER_S)
        self._usual_uv2: deque[float] = deque(maxlen=_REMEMBERED_WINDOWS)
        self._least_uv2 = np.inf
        self._was_on = False

    def learn(self, window_uv: Floats) -> None:
        """Take in a window of undisturbed sleep."""
        power = running_mean(_POWER_S)(Filter(self._sos)(window_uv) ** 2)
        self._usual_uv2.append(float(np.median(power)))
        usual_uv2 = float(np.median(self._usual_uv2))
        self._least_uv2 = max(_OVER_USUAL * usual_uv2, _THRESHOLDS.spindle_power_uv2)

    def __call__(self, eeg_uv: Floats) -> Floats:
        """For each tick, 0 if a spindle has just been recognized; else NaN."""
        sigma, upper = self._mean(np.array([self._sigma(eeg_uv), self._upper(eeg_uv)]) ** 2)
        is_on = np.concatenate(
            [[self._was_on], (sigma > self._least_uv2) & (sigma > _SHARE * upper)]
        )
        self._was_on = bool(is_on[-1])
        return np.where(is_on[1:] & ~is_on[:-1], 0.0, np.nan)
