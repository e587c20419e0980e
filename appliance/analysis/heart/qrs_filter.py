"""Two filters that turn an ECG into QRS energy. Both are blind to polarity."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from appliance.dsp import design
from appliance.dsp.filters import Filter
from appliance.dsp.windowing import Overlap
from appliance.signals import Floats

RATE_HZ = 250


class QrsFilter(Protocol):
    """A causal step from the ECG at `RATE_HZ` to a power that peaks at each QRS complex."""

    lag: int
    """Samples by which the power follows the ECG."""

    def __call__(self, ecg: Floats) -> Floats: ...


class PanTompkins:
    """Band-pass, derivative and square (Pan & Tompkins 1985).

    The band reaches higher than their 5-15 Hz, which keeps P and T waves further below the QRS.
    """

    lag = 5
    _BAND_HZ = (6.0, 24.0)

    def __init__(self) -> None:
        band = design.butterworth_band(2, *(hz / RATE_HZ for hz in self._BAND_HZ))
        derivative = [1.0, 0.0, -1.0, 1.0, 0.0, 0.0]
        self._slope = Filter(np.vstack([band, derivative]))

    def __call__(self, ecg: Floats) -> Floats:
        return np.square(self._slope(ecg))


class Wavelet:
    """The product of two neighboring scales of the undecimated quadratic-spline transform.

    A QRS slope shows at both scales, while muscle noise keeps to the finer and P and T waves to
    the coarser.
    """

    _LEVELS = (2, 3)

    def __init__(self) -> None:
        fine, coarse = (_spline_wavelet(level) for level in self._LEVELS)
        self._taps = (np.pad(fine, (len(coarse) - len(fine)) // 2), coarse)
        self._overlap = Overlap(len(coarse) - 1, fill=0.0)
        self.lag = len(coarse) // 2

    def __call__(self, ecg: Floats) -> Floats:
        joined = self._overlap(ecg)
        fine, coarse = (np.convolve(joined, taps, "valid") for taps in self._taps)
        return np.asarray(np.maximum(fine * coarse, 0.0))


def _spline_wavelet(level: int) -> Floats:
    """The one filter that equals the à trous cascade down to a level."""
    taps = np.ones(1)
    for depth, stage in enumerate([[1 / 8, 3 / 8, 3 / 8, 1 / 8]] * (level - 1) + [[2.0, -2.0]]):
        spread = np.zeros((len(stage) - 1) * 2**depth + 1)
        spread[:: 2**depth] = stage
        taps = np.convolve(taps, spread)
    return taps


ENERGIES: dict[str, Callable[[], QrsFilter]] = {"pan-tompkins": PanTompkins, "wavelet": Wavelet}
