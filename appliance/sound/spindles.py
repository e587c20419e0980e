"""Telling that a spindle is under way, from the past alone."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from scipy import signal

from appliance.analysis.events.settings import PRESETS
from appliance.dsp.filters import Filter
from appliance.signals import Floats
from appliance.sound.ticks import TICK_HZ, cascade, running_mean

_THRESHOLDS = PRESETS["default"]
_ABOVE_SLOW_HZ = 4.5
_POWER_S = 0.15
_OVER_USUAL = 3.0
_SHARE = 0.55
_REMEMBERED_WINDOWS = 6


class SpindleOnsets:
    """Fits a `struct spindle_onsets`: sigma power far over its usual level and other rhythms."""

    def __init__(self, state: Any) -> None:
        self._state, band_hz = state, _THRESHOLDS.spindle_hz
        self._sos = signal.butter(1, band_hz, "bandpass", fs=TICK_HZ, output="sos")
        upper = signal.butter(2, _ABOVE_SLOW_HZ, "highpass", fs=TICK_HZ, output="sos")
        state.sigma, state.upper = cascade(self._sos), cascade(upper)
        state.sigma_uv2 = state.upper_uv2 = running_mean(_POWER_S)
        state.least_uv2, state.least_share = np.inf, _SHARE
        self._usual_uv2: deque[float] = deque(maxlen=_REMEMBERED_WINDOWS)

    def learn(self, window_uv: Floats) -> None:
        """Take in a window of undisturbed sleep."""
        step = self._state.sigma_uv2.step
        power = signal.lfilter([step], [1, step - 1], Filter(self._sos)(window_uv) ** 2)
        self._usual_uv2.append(float(np.median(power)))
        usual_uv2 = float(np.median(self._usual_uv2))
        self._state.least_uv2 = max(_OVER_USUAL * usual_uv2, _THRESHOLDS.spindle_power_uv2)
