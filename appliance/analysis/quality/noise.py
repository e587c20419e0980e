"""The noise floor of a lead: the level of broadband noise that never lets up.

Muscle is broadband too, as strong as a poor electrode's noise, and real evidence of wake. But it
comes and goes. So the floor is not an epoch's own level, but the quiet level of many.
"""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy import fft

from appliance.analysis.quality.channels import WINDOW_S, States
from appliance.analysis.quality.faults import MICROVOLTS, LeadState
from appliance.signals import EPOCH_S, Channel, Floats, Kind

# Above the sleep EEG, and below the mains.
_BAND_HZ = (35.0, 45.0)
_HIGHEST_SHARE_OF_RATE = 0.45
_SLOWEST_HZ = 60
# In µV²/Hz. Sleeping adults have 0.02-0.1 in that band.
_USUAL_DENSITY = 0.06
_RAISED_DENSITY = 0.2
_HIGH_DENSITY = 0.35
# Within half an hour awake, most people relax to below this.
_RESTING_WAKE_DENSITY = 0.5
_EEG_SLOPE = 3
_WIDEST_HZ = 125.0
_FEWEST_WINDOWS = 8
_LINE_RATIO = 2.0
_QUIET_EPOCHS = 60
# By chance alone, the level of steady noise varies by 8 % from one epoch to the next.
STEADY_EPOCHS, _STEADY_RATIO = 8, 1.35


@functools.lru_cache(maxsize=32)
def _taper(length: int, rate_hz: float) -> Floats:
    taper = np.hanning(length + 1)[:-1]
    return np.asarray(taper * math.sqrt(2 / (rate_hz * (taper @ taper))))


def densities(windows: Floats, rate_hz: float) -> Floats:
    """Each window's power density under a Hann taper. The first two bins hold its offset."""
    spectra = fft.rfft(windows * _taper(windows.shape[-1], rate_hz))
    return np.asarray(spectra.real**2 + spectra.imag**2)


class NoiseFloor:
    """Follows one lead's floor, in µV²/Hz, from epoch to epoch.

    The floor is the lowest level of the last half hour, or a higher one that has held steady for
    four minutes. It falls at once.
    """

    def __init__(self, rate_hz: float) -> None:
        lowered = min(1.0, _HIGHEST_SHARE_OF_RATE * rate_hz / _BAND_HZ[1])
        low, high = (round(hz * lowered * WINDOW_S) for hz in _BAND_HZ)
        self.bins = slice(low, high + 1)
        """Those of a window's `densities` that the floor is measured in."""
        # A slow lead's band lies lower, where there is more EEG.
        self._allowance = lowered**-_EEG_SLOPE
        self._rate_hz = rate_hz
        self._levels: deque[float] = deque(maxlen=_QUIET_EPOCHS)
        self._steady = 0.0

    def update(self, band: Floats) -> None:
        """Takes an epoch's sound windows by `bins`."""
        if len(band) < _FEWEST_WINDOWS or self._rate_hz < _SLOWEST_HZ:
            return
        by_bin = np.sort(band.mean(0))
        level = float(by_bin[by_bin <= _LINE_RATIO * by_bin[len(by_bin) // 2]].mean())
        self._levels.append(level)
        recent = list(self._levels)[-STEADY_EPOCHS:]
        if len(recent) == STEADY_EPOCHS and max(recent) < _STEADY_RATIO * min(recent):
            self._steady = sum(recent) / len(recent)
        elif level * _STEADY_RATIO < self._steady:
            self._steady = level

    @property
    def density(self) -> float:
        """The floor, or NaN before the first epoch. Early on, it may be the muscle of wake."""
        return max(self._steady, min(self._levels)) if self._levels else math.nan

    @property
    def _lasting(self) -> float:
        is_full = len(self._levels) == _QUIET_EPOCHS
        beyond_wake = is_full and min(self._levels) > _RESTING_WAKE_DENSITY * self._allowance
        return self.density if beyond_wake else self._steady

    @property
    def excess(self) -> float:
        """How far the floor lies above a sleeper's usual, if it is known to be beyond any's."""
        is_raised = self._lasting > _RAISED_DENSITY * self._allowance
        return is_raised * (self._lasting - _USUAL_DENSITY * self._allowance)

    @property
    def unsteady(self) -> float:
        """How far the last epoch's level lay above the floor, beyond chance: its muscle."""
        level = self._levels[-1] if self._levels else 0.0
        return (level - _STEADY_RATIO * self.excess) / self._allowance

    @property
    def is_high(self) -> bool:
        return self._lasting > _HIGH_DENSITY * self._allowance

    @property
    def rms_uv(self) -> float:
        """The floor as the RMS of white noise, up to half the sample rate or 125 Hz."""
        return math.sqrt(self.density * min(self._rate_hz / 2, _WIDEST_HZ))


class FloorMeter:
    """Follows the floors of the EEG and EOG leads among channels of one rate, window by window."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._rate_hz = channels[0].rate_hz
        scales = [MICROVOLTS.get(channel.unit.strip().lower(), 0.0) for channel in channels]
        self._rows = [
            row
            for row, channel in enumerate(channels)
            if channel.kind in (Kind.EEG, Kind.EOG) and scales[row] and self._rate_hz >= _SLOWEST_HZ
        ]
        self._powers = np.square(scales)[self._rows, None, None]
        self._floors = [NoiseFloor(self._rate_hz) for _ in self._rows]
        self._bands: list[Floats] = []
        self._latest = np.array([[math.nan], [0.0]]).repeat(len(channels), 1)

    def __call__(self, windows: Floats, states: States) -> Floats:
        """Each channel's floor in µV after each window, and then 1 where it is high and else 0."""
        found = self._latest[..., None].repeat(windows.shape[1], -1)
        if not self._rows:
            return found
        with np.errstate(invalid="ignore", over="ignore"):
            bands = densities(windows[self._rows], self._rate_hz)[..., self._floors[0].bins]
            bands = bands * self._powers
        bands[states[self._rows] < LeadState.NOISY] = math.nan
        for window in range(windows.shape[1]):
            self._bands.append(bands[:, window])
            if len(self._bands) == EPOCH_S // WINDOW_S:
                self._end_epoch()
                found[..., window:] = self._latest[..., None]
        return found

    def _end_epoch(self) -> None:
        by_lead, self._bands = np.stack(self._bands, 1), []
        for row, floor, band in zip(self._rows, self._floors, by_lead, strict=True):
            floor.update(band[np.isfinite(band).all(-1)])
            self._latest[:, row] = round(floor.rms_uv, 1), floor.is_high
