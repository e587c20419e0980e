"""The EEG's polarity: telling whether it was stored upside down, and setting it upright."""

from __future__ import annotations

import math

import numpy as np

from appliance.analysis.events.eeg_bands import EegBands
from appliance.analysis.events.montage import eeg_leads
from appliance.analysis.events.settings import PRESETS
from appliance.analysis.events.window import (
    BEFORE_S,
    EPOCH_BINS,
    ChannelBuffer,
    FilteredWindow,
    bin_means,
)
from appliance.signals import EPOCH_S, Recording, read_channels

_HALF_WAVE_UV = 30.0
_LEAST_BINS = 3
_LEAST_EPOCHS = 15
_CERTAIN_T = 4.5
"""Far past the usual limit, because the question is asked again at every epoch."""
_MOST_EPOCHS = 960
_MOST_LEADS = 3
_GOOD_SHARE = 0.5
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class PolarityDetector:
    """Detects EEG that was stored upside down, as some sleep systems do.

    The cortex falls silent in a slow wave's negative half, and spindles ride on its positive half.
    The test is Student's t, over the epochs so far, of fast power in troughs against that on peaks.
    """

    def __init__(self) -> None:
        self.inverted: bool | None = None
        """None while it is in doubt."""
        self._count = 0
        self._sum = self._squares = 0.0

    def update(self, bands: EegBands) -> None:
        slow = bin_means(bands.trace.slow)[EPOCH_BINS]
        asleep = ~(bands.artifact | bands.awake)[EPOCH_BINS]
        fast = np.log(bands.power.sigma + bands.power.beta)[EPOCH_BINS]
        troughs, peaks = (fast[asleep & (side * slow > _HALF_WAVE_UV)] for side in (-1, 1))
        if min(len(troughs), len(peaks)) < _LEAST_BINS:
            return
        excess = float(troughs.mean() - peaks.mean())
        self._count += 1
        self._sum += excess
        self._squares += excess**2
        if self._count >= _LEAST_EPOCHS:
            spread = math.sqrt(max(0.0, self._squares - self._sum**2 / self._count))
            self.inverted = self._sum > 0 if abs(self._sum) > _CERTAIN_T * spread else None


def is_inverted(recording: Recording) -> bool | None:
    """Whether a finished recording's EEG is upside down; None if its sleep does not tell.

    Epochs are taken from all over the recording, and only until the answer is certain.
    """
    leads, detector = eeg_leads(recording.setup)[:_MOST_LEADS], PolarityDetector()
    epochs = np.arange(1, int(recording.duration_s // EPOCH_S))
    if not leads or len(epochs) < _LEAST_EPOCHS:
        return None
    for epoch in epochs[np.argsort(epochs * _GOLDEN_RATIO % 1)][:_MOST_EPOCHS].tolist():
        start_s = epoch * EPOCH_S
        signals = read_channels(recording, leads, start_s - BEFORE_S, start_s + EPOCH_S)
        for lead, samples in zip(leads, signals, strict=True):
            buffer = ChannelBuffer(recording.setup.channels[lead])
            buffer.extend(samples)
            window = FilteredWindow(buffer.window(BEFORE_S), buffer.channel.rate_hz)
            bands = EegBands(window, PRESETS["default"].spindle_hz)
            if bands.artifact_share < _GOOD_SHARE:
                detector.update(bands)
                break
        if detector.inverted is not None:
            break
    return detector.inverted
