"""The scalp coupling index, the pulse rate, and detection of a probe that has left the skin."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy import fft

from appliance.dsp.running import medians
from appliance.dsp.windowing import Overlap, sliding
from appliance.signals import Bools, Floats

WINDOW_S = 9
_PULSE_HZ = (0.6, 3.0)
_FEWEST_BINS_PER_S = 4
_SPECTRUM_S = 25.6
"""Windows are padded to this, for bins 2.3 beats a minute apart."""
_PEAK_HALF_WIDTH_HZ = 0.16
_CLIP_MEDIANS = 4.0
"""A pulse's slope stays under this many times its median; a step's does not."""
_COUPLED = 0.6
_PERIODIC = 0.5
"""The share of the common power that lies in one peak. Shared noise has about a third."""
_ESTABLISHED_S = 10
_LIFT_LOG_RATIO = math.log(3)
_COLLAPSED_SHARE = 0.2
_PULSE_MEMORY_S = 30


@dataclass(frozen=True)
class Pulsation:
    """The pulse's measures as sites by seconds, each from the window that ends with it."""

    coupling: Floats
    """The scalp coupling index: the correlation of two wavelengths in the pulse's band."""
    amplitude: Floats
    rate_bpm: Floats
    """NaN where there is no pulse."""


class PulseMeter:
    """Finds the pulse in the cross spectrum of a site's shortest and longest wavelength."""

    def __init__(self, bins_per_s: int) -> None:
        self.usable = bins_per_s >= _FEWEST_BINS_PER_S
        self._step = bins_per_s
        self._length = WINDOW_S * bins_per_s
        self._context = Overlap(self._length - bins_per_s + 1)
        self._padded = round(_SPECTRUM_S * bins_per_s)
        frequencies_hz = np.fft.rfftfreq(self._padded, 1 / bins_per_s)
        self._band = slice(*np.searchsorted(frequencies_hz, _PULSE_HZ))
        self._frequencies_hz = frequencies_hz[self._band]
        self._taper = np.hanning(self._length + 2)[1:-1].astype(np.float32) ** 0.5
        # Undoes the differencing, or a sharp pulse's second harmonic would outweigh its first.
        self._weights = 0.25 / np.sin(np.pi * self._frequencies_hz / bins_per_s) ** 2

    def __call__(self, bins: Floats) -> Pulsation:
        slopes = np.diff(self._context(bins[:, [0, -1]])).astype(np.float32)
        if not self.usable or np.isnan(slopes).all():
            nothing = np.full((len(bins), bins.shape[-1] // self._step), np.nan)
            return Pulsation(nothing, nothing, nothing)
        windows = sliding(slopes, self._length, self._step)
        limit = _CLIP_MEDIANS * medians(np.abs(windows), self._length // 2)[..., None]
        tamed = np.clip(windows, -limit, limit)
        tamed[np.isnan(tamed)] = 0.0
        # The cross spectrum needs the phases, which the periodograms of `dsp.spectra` drop.
        spectra = fft.rfft(tamed * self._taper, self._padded)[..., self._band]
        real, imaginary = spectra.real, spectra.imag
        own = ((real**2 + imaginary**2) * self._weights).sum(axis=-1)
        shared = (real[:, 0] * real[:, 1] + imaginary[:, 0] * imaginary[:, 1]) * self._weights
        with np.errstate(invalid="ignore", divide="ignore"):
            coupling = shared.sum(axis=-1) / np.sqrt(own[:, 0] * own[:, 1])
            rate_hz, periodic = self._peak(np.maximum(shared, 0.0))
        found = (coupling >= _COUPLED) & (periodic >= _PERIODIC)
        return Pulsation(coupling, np.sqrt(own[:, 1]), np.where(found, 60 * rate_hz, np.nan))

    def _peak(self, power: Floats) -> tuple[Floats, Floats]:
        """The center of the highest peak, and its share of the power."""
        top_hz = self._frequencies_hz[power.argmax(axis=-1)]
        near = power * (np.abs(self._frequencies_hz - top_hz[..., None]) <= _PEAK_HALF_WIDTH_HZ)
        center_hz = (near**2 * self._frequencies_hz).sum(axis=-1) / (near**2).sum(axis=-1)
        return center_hz, near.sum(axis=-1) / power.sum(axis=-1)


class ProbeContact:
    """Tells when one site's probe has left the skin.

    The want of a pulse is not enough: weak light hides it too. The pulse must have been there,
    and have gone either altogether or along with a threefold change of the light.
    """

    def __init__(self) -> None:
        self._pulsing_s = 0
        self._lifted = False
        self._level = self._amplitude = math.nan

    def __call__(self, level: Floats, amplitude: Floats, pulsing: Bools) -> list[bool]:
        seconds = zip(level.tolist(), amplitude.tolist(), pulsing.tolist(), strict=True)
        lifted = []
        for light, height, pulses in seconds:
            if math.isnan(light):
                lifted.append(False)
                continue
            self._pulsing_s = self._pulsing_s + 1 if pulses else 0
            if self._lifted or not pulses:
                # Until a pulse has been there, both of these compare with NaN and are false.
                moved = abs(light - self._level) > _LIFT_LOG_RATIO
                collapsed = height < _COLLAPSED_SHARE * self._amplitude
                self._lifted = (moved or collapsed) and self._pulsing_s < WINDOW_S
            elif self._pulsing_s >= _ESTABLISHED_S:
                if math.isnan(self._level):
                    self._level, self._amplitude = light, height
                # Slowly, since the window still shows a pulse for some seconds after a lift.
                self._level += (light - self._level) / _PULSE_MEMORY_S
                self._amplitude += min(height - self._amplitude, self._amplitude) / _PULSE_MEMORY_S
            lifted.append(self._lifted)
        return lifted
