"""A signal's values at the ADS1299's sampling times, whatever its own rate.

A polyphase filter needs a ratio of small whole numbers, and a file's rate may be 499.906 Hz.
So, unlike `dsp.resampling`, this looks each output's weights up in a fine table of a windowed sinc.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from appliance.dsp.gaps import interpolate_gaps
from appliance.signals import SAMPLE_RATE_HZ, Floats

_ZERO_CROSSINGS = 16
"""On each side. With the window below, flat to 0.43 of the lower rate, and 70 dB down by 0.57."""
_KAISER_BETA = 7.0
_PHASES = 2000
_CHUNK_WEIGHTS = 2**15


class SincInterpolator:
    """Resamples one signal to 250 Hz."""

    def __init__(self, rate_hz: float) -> None:
        self._step = rate_hz / SAMPLE_RATE_HZ
        stretch = max(self._step, 1.0)
        self._reach = math.ceil(_ZERO_CROSSINGS * stretch)
        self.reach_s = (self._reach + 1) / rate_hz
        """How far on either side of a time the samples are needed."""
        self._phases = math.ceil(_PHASES / stretch)
        fractions = np.arange(self._phases)[:, None] / self._phases
        distances = np.arange(1 - self._reach, self._reach + 1) - fractions
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (distances / self._reach) ** 2))
        weights = np.sinc(distances / stretch) * window
        self._weights = weights / weights.sum(axis=1, keepdims=True)

    def __call__(self, values: Floats, first_value: int, first: int, count: int) -> Floats:
        """`count` samples from number `first` on; NaN where the signal is missing or has ended."""
        positions = (first + np.arange(count)) * self._step - first_value
        below, phases = np.divmod(np.rint(positions * self._phases).astype(np.intp), self._phases)
        known = np.isfinite(values)
        if not known.any():
            return np.full(count, np.nan)
        ended = below >= len(values)
        below = np.minimum(below, len(values) - 1)
        if self._step == 1:
            output = values[below]
        else:
            output = self._weigh(interpolate_gaps(values), below, phases)
        output[ended | ~known[below]] = np.nan
        return output

    def _weigh(self, values: Floats, below: np.ndarray, phases: np.ndarray) -> Floats:
        padded = np.pad(values, (self._reach - 1, self._reach), "edge")
        windows = sliding_window_view(padded, 2 * self._reach)
        output = np.empty(len(below))
        size = max(1, _CHUNK_WEIGHTS // self._reach)
        for part in (slice(start, start + size) for start in range(0, len(below), size)):
            weights = self._weights.take(phases[part], axis=0)
            output[part] = np.einsum("ij,ij->i", windows[below[part]], weights)
        return output
