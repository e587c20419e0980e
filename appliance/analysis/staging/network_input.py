"""The network's input: the spectrogram of each epoch of one lead."""

from __future__ import annotations

import statistics
from collections import deque

import numpy as np

from appliance.analysis.staging import network
from appliance.analysis.staging.features import SPAN_HZ, Spectra, filtered
from appliance.analysis.staging.gbdt import Singles
from appliance.signals import Bools

# A second-order Butterworth high-pass at 0.2 Hz, run both ways. The standardization undoes any
# gain, so the shape matters only in that it keeps drift out of the other bins.
_GAINS = SPAN_HZ**4 / (SPAN_HZ**4 + 0.2**4) * np.interp(SPAN_HZ, (29, 30), (1, 0.5))
_BIN_HZ = np.linspace(0, network.RATE_HZ / 2, network.BINS)
_RANGE_EPOCHS = 120
_MOST_BRIDGED_SHARE = 0.1


class Spectrograms:
    """Filters, resamples and clips one lead's epochs, and takes their spectrograms.

    Departures from the authors: the clipping goes by the last hour's interquartile range and not
    the night's, and the division by it is left out, since the standardization undoes it.
    """

    def __init__(self, rate_hz: float) -> None:
        self._unrecorded = rate_hz / 2 < _BIN_HZ
        self._ranges: deque[float] = deque(maxlen=_RANGE_EPOCHS)

    def __call__(self, spectrum: Spectra, bridged: Bools) -> Singles:
        """From one of `span_spectra`, and which of the epoch's own samples were bridged."""
        (epoch,) = filtered(spectrum[None], _GAINS, network.RATE_HZ)
        ordered = np.sort(epoch)
        self._ranges.append(ordered[3 * len(epoch) // 4] - ordered[len(epoch) // 4])
        limit = network.CLIP_IQRS * statistics.median(self._ranges)
        frames = network.spectrogram(epoch.clip(-limit, limit))
        frames[:, self._unrecorded] = 0
        if bridged.any():
            # A straight line has next to no power, and its logarithm would swamp the window's
            # standardization. Sound frames stand in for those that are partly one.
            shares = bridged[network.FRAME_SAMPLES * len(bridged) // len(epoch)].mean(-1)
            spoiled = shares > max(_MOST_BRIDGED_SHARE, np.median(shares))
            frames[spoiled] = np.resize(frames[~spoiled], (spoiled.sum(), network.BINS))
        return frames
