"""Power spectral densities of windows, one-sided and along the last axis.

These equal SciPy's `welch` and `periodogram`, as the tests show. They are written out because
the live analyzers call them every second, and SciPy's cost several times as much for each call.
"""

from __future__ import annotations

import math

import numpy as np

from appliance.dsp.windowing import sliding
from appliance.signals import Floats


def mean_periodogram(tapered: Floats, rate_hz: float, step_hz: float) -> Floats:
    """The mean periodogram over the last axis but one, for tapers of unit energy.

    The bins are `step_hz` apart. Those at zero and at the Nyquist limit are doubled like the rest.
    """
    points = round(rate_hz / step_hz)
    finer = math.ceil(tapered.shape[-1] / points)
    transform = np.fft.rfft(tapered, finer * points)[..., ::finer]
    return np.asarray(2 / rate_hz * (transform.real**2 + transform.imag**2).mean(axis=-2))


def welch(samples: Floats, rate_hz: float, step_hz: float, segment: int) -> Floats:
    """The mean periodogram of Hamming-windowed segments that overlap by half."""
    window = np.hamming(segment + 1)[:-1]
    segments = sliding(samples, segment, segment - segment // 2)
    return mean_periodogram(segments * (window / np.linalg.norm(window)), rate_hz, step_hz)
