"""Detectors that go by shape: slow waves, K-complexes, vertex waves and sawtooth waves.

The scalp is negative where the signal is, as in EDF and on the box.
"""

from __future__ import annotations

import math

import numpy as np

from appliance.analysis.events.eeg_bands import EegBands, share
from appliance.analysis.events.settings import Thresholds
from appliance.analysis.events.window import (
    BEFORE_S,
    BIN_HZ,
    BIN_SAMPLES,
    RATE_HZ,
    Detection,
    Indices,
    Trace,
    covered,
    crossing_hz,
    peak_to_peak,
    smooth,
    upper_median,
)
from appliance.analysis.staging.rules import UNREADABLE_SHARE
from appliance.dsp.gaps import runs
from appliance.signals import EPOCH_S

_SLOW_WAVE_S = (0.5, 2.5)
"""0.5-2 Hz, and a little slower, since small waves that ride on one move its zero crossings."""
_SLOW_TROUGH_SHARE = 0.25
"""What lies almost wholly above the baseline is a blink."""
_K_TROUGH_S = (0.15, 0.8)
_K_RISE_S = 0.9
"""The longest time from the trough to the positive peak."""
_K_TROUGH_SHARE = 0.35
"""The least part of a K-complex's height that lies below the baseline."""
_K_CONTRAST = 6.0
"""Height over the RMS of the seconds around. A train of equal waves has 2.8."""
_AROUND_S = 4.0
_VERTEX_CONTRAST = 4.0
"""Depth over the RMS of the seconds around: more than the background reaches by chance."""
_VERTEX_RIVAL_SHARE = 0.5
"""With another trough this deep beside it, it is only the largest wave of a rhythm."""
_SAWTOOTH_UV = 35.0
_SAWTOOTH_CYCLES = 3
_SAWTOOTH_SHARE = 0.55
"""The share of all power that lies in 2-6 Hz during a train."""
_SAWTOOTH_CONTRAST = 2.5
"""Its power over the window's usual power in that band."""


def slow_wave_share(bands: EegBands, thresholds: Thresholds) -> float:
    """The share of the epoch's recorded time that slow waves fill."""
    lost = share(bands.lost)
    if lost > UNREADABLE_SHARE:
        return math.nan
    waves = find_slow_waves(bands, thresholds)
    filled_s = sum(max(0, wave.stop_s - max(wave.start_s, BEFORE_S)) for wave in waves)
    return round(min(1.0, filled_s / EPOCH_S / (1 - lost)), 3)


def find_slow_waves(bands: EegBands, thresholds: Thresholds) -> list[Detection]:
    """Slow waves: whole cycles, trough first, that are slow and high enough."""
    falls = _falls(bands.trace.slow)
    if len(falls) < 2:
        return []
    delta = bands.trace.delta
    depths = -np.minimum.reduceat(delta, falls)[:-1]
    heights = np.maximum.reduceat(delta, falls)[:-1] + depths
    lengths_s = np.diff(falls) / RATE_HZ
    fit = (lengths_s >= _SLOW_WAVE_S[0]) & (lengths_s <= _SLOW_WAVE_S[1])
    fit &= depths >= _SLOW_TROUGH_SHARE * heights
    at_s, heights_uv = (falls / RATE_HZ).tolist(), heights.tolist()
    waves = [
        Detection(at_s[i], at_s[i + 1], "slow_wave", heights_uv[i], 1 / (at_s[i + 1] - at_s[i]))
        for i in (fit & (heights >= thresholds.slow_wave_uv)).nonzero()[0].tolist()
    ]
    return [wave for wave in waves if bands.is_asleep(wave)]


def find_k_complexes(bands: EegBands, thresholds: Thresholds) -> list[Detection]:
    """K-complexes: a sharp trough and then a peak, 0.5 s or more, that stand out."""
    delta, found = bands.trace.delta, list[Detection]()
    for trough in _troughs(delta, _K_TROUGH_SHARE * thresholds.k_complex_uv):
        first, rise = _negative_span(delta, trough)
        if not _K_TROUGH_S[0] <= (rise - first) / RATE_HZ <= _K_TROUGH_S[1]:
            continue
        peak = trough + int(delta[trough : trough + round(_K_RISE_S * RATE_HZ)].argmax())
        size = float(delta[peak] - delta[trough])
        if size < thresholds.k_complex_uv or -delta[trough] < _K_TROUGH_SHARE * size:
            continue
        stop = _negative_span(-delta, peak)[1]
        wave = Detection(
            first / RATE_HZ, stop / RATE_HZ, "k_complex", size, RATE_HZ / (stop - first)
        )
        if (
            _SLOW_WAVE_S[0] <= wave.stop_s - wave.start_s <= _SLOW_WAVE_S[1]
            and delta[peak] > 0.2 * size
            and (not found or wave.start_s >= found[-1].stop_s)
            and size >= _K_CONTRAST * _rms_around(bands.power.delta, wave)
            and bands.is_asleep(wave)
        ):
            found.append(wave)
    return found


def find_vertex_waves(
    bands: EegBands, thresholds: Thresholds, k_complexes: list[Detection]
) -> list[Detection]:
    """Vertex waves: lone, sharp and negative. The frequency is the trough's, as a half cycle."""
    broad, found = bands.trace.broad, []
    taken = covered(k_complexes)
    for trough in _troughs(broad, 0.7 * thresholds.vertex_wave_uv):
        near = broad[max(0, trough - RATE_HZ // 4) : trough + RATE_HZ // 4]
        flank = len(near) // 2
        size = float(min(near[:flank].max(), near[flank:].max()) - broad[trough])
        if size < thresholds.vertex_wave_uv or taken[trough // BIN_SAMPLES]:
            continue
        around = broad[max(0, trough - RATE_HZ // 2) : trough + RATE_HZ // 2]
        if len(runs(around < _VERTEX_RIVAL_SHARE * broad[trough])) > 1:
            continue
        # A half sine is below half its depth for a third of its cycle.
        first, stop = _negative_span(broad - broad[trough] / 2, trough)
        hz = RATE_HZ / (3 * (stop - first))
        start_s = max(0.0, (first + stop) / 2 / RATE_HZ - 0.5 / hz)
        wave = Detection(start_s, start_s + 1 / hz, "vertex_wave", peak_to_peak(near), hz)
        if (
            thresholds.vertex_wave_hz[0] <= hz <= thresholds.vertex_wave_hz[1]
            and -broad[trough] >= _VERTEX_CONTRAST * _rms_around(bands.power.broad, wave)
            and bands.is_asleep(wave)
        ):
            found.append(wave)
    return found


def find_sawtooth_waves(bands: EegBands) -> list[Detection]:
    """Trains of 2-6 Hz waves that rise out of a low background."""
    power = smooth(bands.power.sawtooth, 7)
    strong = power > _SAWTOOTH_CONTRAST * upper_median(power[~bands.lost])
    found = []
    for first, stop in runs(strong & (power > _SAWTOOTH_UV**2 / 16), BIN_HZ):
        wave = Detection(first / BIN_HZ, stop / BIN_HZ, "sawtooth_wave")
        if power[first:stop].sum() < _SAWTOOTH_SHARE * bands.power.broad[first:stop].sum():
            continue
        train = bands.trace.sawtooth[wave.samples]
        hz, tall = crossing_hz(train), _troughs(train, 0.4 * _SAWTOOTH_UV)
        if 2 <= hz <= 6 and len(tall) >= _SAWTOOTH_CYCLES and bands.is_asleep(wave):
            found.append(wave._replace(amplitude_uv=peak_to_peak(train), frequency_hz=hz))
    return found


def _falls(samples: Trace) -> Indices:
    negative = samples < 0
    return (negative[1:] & ~negative[:-1]).nonzero()[0] + 1


def _troughs(samples: Trace, depth_uv: float) -> list[int]:
    """The lowest sample of each dip below a depth."""
    return [a + int(samples[a:b].argmin()) for a, b in runs(samples < -depth_uv)]


def _negative_span(samples: Trace, index: int) -> tuple[int, int]:
    """The run of negative samples around one, as far as 2 s to each side."""
    before = samples[max(0, index - 2 * RATE_HZ) : index + 1][::-1] >= 0
    after = samples[index : index + 2 * RATE_HZ] >= 0
    back, on = (int(side.argmax()) or len(side) for side in (before, after))
    return index + 1 - back, index + on


def _rms_around(power: Trace, wave: Detection) -> float:
    bins, reach = wave.bins, round(_AROUND_S * BIN_HZ)
    before = power[max(0, bins.start - reach) : bins.start]
    after = power[bins.stop : bins.stop + reach]
    return math.sqrt((before.sum() + after.sum()) / (len(before) + len(after)))
