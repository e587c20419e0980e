"""One EEG lead's window split into bands, and its artifacts."""

from __future__ import annotations

import copy
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from appliance.analysis.events.window import (
    BIN_HZ,
    EPOCH_BINS,
    Band,
    Detection,
    FilteredWindow,
    Trace,
    bin_means,
    dilate,
    peak_to_peak,
    smooth,
)
from appliance.dsp.gaps import runs
from appliance.signals import Bools

_T = TypeVar("_T")


class ByBand(NamedTuple, Generic[_T]):
    """One value for each band that the detectors read."""

    broad: _T
    slow: _T
    delta: _T
    sawtooth: _T
    theta: _T
    alpha: _T
    wide_sigma: _T
    upper: _T
    beta: _T
    sigma: _T


_BANDS_HZ = ByBand(
    broad=(0.3, 30.0),
    slow=(0.3, 2.5),
    delta=(0.3, 5.0),
    sawtooth=(2.0, 6.0),
    theta=(3.0, 7.5),
    alpha=(7.5, 13.0),
    wide_sigma=(10.0, 17.5),
    upper=(4.5, 30.0),
    beta=(17.0, 35.0),
    sigma=(11.0, 16.0),
)
_HUGE_UV = 400.0
"""Further from the baseline than the slow waves of a child."""
_MUSCLE_UV = 15.0
"""RMS above 17 Hz, over half a second, that hides the EEG."""
_FAST_RATIO = 0.6
"""Beta over theta power. Asleep it is about 0.05 to 0.4."""
_CONTEXT_BINS = 15 * BIN_HZ + 1


class EegBands:
    """One EEG window by band: `trace` holds the samples, and `power` each bin's mean square."""

    def __init__(self, window: FilteredWindow, sigma_hz: Band) -> None:
        traces = window.through(*_BANDS_HZ._replace(sigma=sigma_hz))
        self.trace: ByBand[Trace] = ByBand(*traces)
        self.power: ByBand[Trace] = ByBand(*(bin_means(traces * traces) + 1e-6))
        self.window, self.sigma_hz, self.lost = window, sigma_hz, window.lost
        huge = self.power.broad > _HUGE_UV**2
        beta, theta = smooth(self.power.beta, 5), smooth(self.power.theta, 5)
        muscle = beta > _MUSCLE_UV**2
        self.artifact: Bools = self.lost | dilate(huge, BIN_HZ) | dilate(muscle, 3)
        # A geometric mean, which the moment of a blink cannot pull down far.
        self.beta_over_theta = np.exp(smooth(np.log(beta / theta), 3 * BIN_HZ + 1))
        self.fast: Bools = (self.beta_over_theta > _FAST_RATIO) & ~self.lost
        """Where the background is that of wake."""
        self.awake: Bools = smooth((self.fast | muscle).astype(float), _CONTEXT_BINS) > 0.5
        """Where most of the seconds around are fast. A blink alone can hide that for a moment."""
        self.artifact_share = share(self.artifact)

    def reversed(self) -> EegBands:
        """The bands of the same samples with their sign reversed, which changes no power."""
        other = copy.copy(self)
        other.trace, other.window = (
            ByBand(*(-trace for trace in self.trace)),
            self.window.reversed(),
        )
        return other

    def is_asleep(self, wave: Detection) -> bool:
        """Whether a wave can be one of sleep, rather than a blink or a sway of the head."""
        return not (self.artifact[wave.bins].any() or self.awake[wave.bins.start])

    def artifacts(self) -> list[Detection]:
        """The stretches that are lost, huge or hidden by muscle."""
        # Bursts less than a second apart are one.
        joined = self.artifact | ~dilate(~dilate(self.artifact, 5), 5)
        waves = [Detection(a / BIN_HZ, b / BIN_HZ, "artifact") for a, b in runs(joined)]
        return [
            wave
            if self.lost[wave.bins].any()
            else wave._replace(amplitude_uv=peak_to_peak(self.trace.broad[wave.samples]))
            for wave in waves
        ]


def share(mask: Bools) -> float:
    """The share of the epoch that a mask of the window's bins covers."""
    return int(np.count_nonzero(mask[EPOCH_BINS])) / len(mask[EPOCH_BINS])
