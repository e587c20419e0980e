"""Chin tone: the steady level of the chin EMG, apart from twitches, heartbeats and hum."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy import fft

from appliance.analysis.events.window import BEFORE_S, WINDOW_S, Detection, Trace, upper_median
from appliance.dsp.windowing import sliding
from appliance.signals import Floats

_STEP_HZ = 2
_STEPS = WINDOW_S * _STEP_HZ
_BAND_HZ = (20.0, 95.0)
"""Below 20 Hz the chin picks up more brain and heart than muscle."""
_MAINS_HZ = (50.0, 60.0)
_HUM_WIDTH_HZ = 6.5
LEAST_RATE_HZ = 60.0
ENVELOPE_RATE_HZ = 10.0
"""An EMG stored no faster than this, as in Sleep-EDF, is its envelope already."""
_DEAD_UV = 0.05
_FLOOR_EPOCHS = 3
"""The night's lowest tone is that of the third lowest epoch, so that one odd epoch sets nothing."""
_BURST_RISE = 1.5


class EmgTone:
    """Measures the tone of one chin lead in each epoch, and keeps the lowest of the night."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._lowest_uv: list[float] = []
        self._levels_uv: Trace = np.full(_STEPS, np.nan)

    def __call__(self, window: Floats, neighbor: Floats | None) -> tuple[float, float]:
        """The epoch's tone in µV RMS, and as a multiple of the lowest so far. NaN if unknown.

        Two chin leads with one reference both carry its noise. Their difference is then quieter.
        """
        self._levels_uv = _levels_uv(window, self._rate_hz)
        if (
            neighbor is not None
            and len(neighbor) == len(window)
            and self._rate_hz > ENVELOPE_RATE_HZ
        ):
            between_uv = _levels_uv(window - neighbor, self._rate_hz)
            if _DEAD_UV < upper_median(between_uv) < upper_median(self._levels_uv):
                self._levels_uv = between_uv
        epoch = self._levels_uv[BEFORE_S * _STEP_HZ :]
        known = epoch[epoch > _DEAD_UV]
        if 2 * len(known) < len(epoch):
            return math.nan, math.nan
        tone_uv = upper_median(known)
        self._lowest_uv = sorted([*self._lowest_uv, tone_uv])[:_FLOOR_EPOCHS]
        return tone_uv, tone_uv / self._lowest_uv[-1]

    def rises_with(self, wave: Detection) -> bool:
        """Whether the tone is up for a second during a wave of the last window."""
        first, stop = int(wave.start_s * _STEP_HZ), int(wave.stop_s * _STEP_HZ)
        before_uv = upper_median(self._levels_uv[max(0, first - 10 * _STEP_HZ) : first])
        raised = self._levels_uv[first:stop] > _BURST_RISE * before_uv
        return bool(np.count_nonzero(raised) >= _STEP_HZ)


def _levels_uv(window: Floats, rate_hz: float) -> Trace:
    """The RMS in each half second."""
    starts = np.arange(_STEPS) * len(window) // _STEPS
    if rate_hz <= ENVELOPE_RATE_HZ:
        return np.abs(window[starts])
    # Not `dsp.spectra`: each half second needs its own power, and SciPy is too slow to import.
    taper, weights = _analysis(len(window) // _STEPS, rate_hz)
    pieces = sliding(window, len(taper))[starts]
    spectra = fft.rfft((pieces - pieces[:, :1]).astype(np.float32) * taper)
    return np.asarray(np.sqrt((spectra.real**2 + spectra.imag**2) @ weights))


@functools.lru_cache(maxsize=8)
def _analysis(length: int, rate_hz: float) -> tuple[Trace, Trace]:
    """A taper, and weights that sum a spectrum's power, making up for the bins left out."""
    taper = np.blackman(length + 1)[:-1]
    hz = fft.rfftfreq(length, 1 / rate_hz)
    in_band = (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])
    used = in_band.copy()
    for mains_hz in _MAINS_HZ:
        alias_hz = abs(mains_hz - rate_hz * round(mains_hz / rate_hz))
        used &= np.abs(hz - alias_hz) > _HUM_WIDTH_HZ
    used = used if used.any() else in_band
    weights = used * in_band.sum() / used.sum() * 2 / (length * (taper @ taper))
    return taper.astype(np.float32), weights.astype(np.float32)
