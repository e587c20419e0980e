"""Finds out whether the EEG was stored upside down, as some sleep systems do.

The cortex falls silent in a slow wave's negative half, and spindles ride on its positive half.
A recording that keeps showing the reverse is inverted.
"""

from __future__ import annotations

import math

import numpy as np

from appliance.analysis.events.eeg_bands import EegBands
from appliance.analysis.events.window import EPOCH_TICKS, by_tick

_HALF_WAVE_UV = 30.0
_LEAST_TICKS = 3
_LEAST_EPOCHS = 15
_CERTAIN_T = 4.5
"""Far past the usual limit, because the question is asked again at every epoch."""


class Polarity:
    """Student's t, over the epochs so far, of fast power in troughs against that on peaks."""

    def __init__(self) -> None:
        self.inverted = False
        self._count = 0
        self._sum = self._squares = 0.0

    def learn(self, brain: EegBands) -> None:
        slow = by_tick(brain.trace["slow"])[EPOCH_TICKS] * (-1 if brain.inverted else 1)
        asleep = ~(brain.artifact | brain.awake)[EPOCH_TICKS]
        fast = np.log(brain.power["sigma"] + brain.power["beta"])[EPOCH_TICKS]
        troughs, peaks = (fast[asleep & (side * slow > _HALF_WAVE_UV)] for side in (-1, 1))
        if min(len(troughs), len(peaks)) < _LEAST_TICKS:
            return
        excess = float(troughs.mean() - peaks.mean())
        self._count += 1
        self._sum += excess
        self._squares += excess**2
        if self._count >= _LEAST_EPOCHS:
            spread = math.sqrt(max(0.0, self._squares - self._sum**2 / self._count))
            self.inverted = self._sum > _CERTAIN_T * spread
