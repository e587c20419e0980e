"""Takes steady noise and aliased hum out of the EEG and EOG that the trees see.

Their features count zero crossings, entropy and fast power, so they would read either as wake.
"""

from __future__ import annotations

import numpy as np

from appliance.dsp.tones import MAINS_HZ
from appliance.signals import Floats

_HIGHEST_HZ = 50
# Above the spindles the EEG has no narrow peaks, and the noise's chance ones are averaged away.
_SLOW_REACH_HZ, _FAST_REACH_HZ = 0.75, 2.25
# What chance leaves of the noise could outweigh a small EEG's beta. More than the floor's own
# uncertainty would begin to take away the beta of wake.
_OVERSUBTRACTION = 1.05
# No less is left than a quiet sleeper has: this many µV²/Hz here, and falling with the square.
_QUIET_DENSITY, _QUIET_HZ = 0.02, 40.0
_HARMONICS = range(1, 6)
# Slower lines could be alpha or spindles, and faster ones do not pass the features' filter.
_LINES_HZ = (17.0, 37.0)
_LINE_BINS, _BESIDE_BINS = np.arange(-2, 3), np.array([-5, -4, -3, 3, 4, 5])
# As much power as all the rest of the beta band. The trees bear with a weaker line.
_LINE_RATIO = 30.0
_TINY = 1e-30


class SpectralSubtraction:
    """Gives the share of an epoch's power to keep at each of the frequencies `hz`."""

    def __init__(self, hz: Floats, rate_hz: float) -> None:
        near = hz[hz <= _HIGHEST_HZ]
        reach_hz = np.where(near < _LINES_HZ[0], _SLOW_REACH_HZ, _FAST_REACH_HZ)[:, None]
        within = np.abs(near - near[:, None]) < reach_hz
        self._smoothing = within / within.sum(-1, keepdims=True)
        self._least = _QUIET_DENSITY * (_QUIET_HZ / np.maximum(near, 1)) ** 2
        tones_hz = np.outer(MAINS_HZ, _HARMONICS).ravel()
        aliases_hz = np.abs(tones_hz - rate_hz * np.round(tones_hz / rate_hz))
        aliases_hz = aliases_hz[(_LINES_HZ[0] <= aliases_hz) & (aliases_hz <= _LINES_HZ[1])]
        self._lines = np.array(sorted(set(np.rint(aliases_hz / hz[1]))), np.intp)[:, None]

    def __call__(self, densities: Floats, noise: Floats) -> Floats:
        """From epochs by their densities at `hz`, and the white noise that each is to lose."""
        smooth = (
            np.einsum("ef,gf->eg", densities[:, : len(self._smoothing)], self._smoothing) + _TINY
        )
        left = np.maximum(smooth - _OVERSUBTRACTION * noise[:, None], self._least)
        kept = np.ones_like(densities)
        kept[:, : len(self._smoothing)] = np.minimum(1, left / smooth)
        for line in self._lines:
            beside = np.median(densities.take(line + _BESIDE_BINS, 1, mode="clip"), 1)[:, None]
            bins = np.minimum(line + _LINE_BINS, densities.shape[1] - 1)
            wanted = np.maximum(
                beside - _OVERSUBTRACTION * noise[:, None],
                self._least[np.minimum(bins, len(self._least) - 1)],
            )
            notch = np.minimum(1, wanted / (densities[:, bins] + _TINY))
            is_strong = densities[:, line] > _LINE_RATIO * beside
            kept[:, bins] = np.where(is_strong, notch, kept[:, bins])
        return kept
