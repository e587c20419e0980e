"""The microstructure of single waves: troughs, slopes, and where spindles ride on slow waves."""

from __future__ import annotations

import math

import numpy as np

from appliance.analysis.events.eeg_bands import EegBands
from appliance.analysis.events.window import RATE_HZ, Detection, Trace

_FAST_SPINDLE_HZ = 13.0
_SLOW_OSCILLATION_HZ = (0.3, 1.5)
_AROUND_TROUGH = RATE_HZ
"""Samples to each side in which sigma's peak is sought, as in YASA."""
_WITH_TROUGH = ("slow_wave", "k_complex")


def spindle_type(frequency_hz: float) -> str:
    """`slow` or `fast`."""
    return "slow" if frequency_hz < _FAST_SPINDLE_HZ else "fast"


def with_microstructure(bands: EegBands, waves: list[Detection]) -> list[Detection]:
    """The waves, with the further measures of each spindle, slow wave and K-complex."""
    if not any(wave.kind in (*_WITH_TROUGH, "spindle") for wave in waves):
        return waves
    slow, sigma = bands.window.analytic(_SLOW_OSCILLATION_HZ, bands.sigma_hz)

    def coupled(wave: Detection, first: int, stop: int) -> Detection:
        peak = first + int(np.abs(sigma[first:stop]).argmax())
        phase_deg = math.degrees(np.angle(slow[peak]))
        return wave._replace(sigma_peak_s=peak / RATE_HZ, slow_phase_deg=phase_deg)

    measured = []
    for wave in waves:
        if wave.kind == "spindle":
            wave = coupled(wave, wave.samples.start, wave.samples.stop)
        elif wave.kind in _WITH_TROUGH:
            trough, slope_uv_s = _trough_and_slope(bands.trace.slow, wave.samples)
            wave = wave._replace(trough_s=trough / RATE_HZ, slope_uv_s=slope_uv_s)
            wave = coupled(wave, max(0, trough - _AROUND_TROUGH), trough + _AROUND_TROUGH + 1)
        measured.append(wave)
    return measured


def _trough_and_slope(slow: Trace, span: slice) -> tuple[int, float]:
    """A wave's lowest sample, and its depth over the time from there up to the baseline."""
    trough = span.start + int(slow[span].argmin())
    after = slow[trough : span.stop + 1]
    above = int((after >= 0).argmax())
    if above == 0:
        return trough, math.nan
    crossing = above - after[above] / (after[above] - after[above - 1])
    return trough, float(-after[0] * RATE_HZ / crossing)
