"""Photoplethysmography: heartbeats from the light, for nights without an ECG."""

from __future__ import annotations

import numpy as np

from appliance.analysis.nirs.optical_density import LightSeconds, OpticalDensity
from appliance.analysis.nirs.scalp_coupling import PulseMeter
from appliance.dsp import design
from appliance.dsp.filters import Filter
from appliance.dsp.windowing import Overlap, sliding
from appliance.signals import Floats, Light, Optics, sample_at

_SMOOTHING_HZ = 4.0
_REACH_PERIODS = 0.6
"""A beat is the steepest rise within this much of a period, which passes over the dicrotic wave."""
_PLAUSIBLE_HEIGHTS = (0.3, 4.0)
"""Times the typical slope of the pulse. Steeper is motion, and flatter is a beat left out."""
_STEADY_S = 5
"""Noise can look like a pulse in one window; it does not keep the same rate for this long."""
_STEADY_SHARE = 0.2
_SWITCH_COUPLING = 0.15
"""Another site must be this much better, since its pulse arrives at a slightly other time."""
_LOOKAHEAD_S = 2
_HISTORY_S = 6


class PulseDetector:
    """Times each pulse at its steepest rise, at the site that is coupled best.

    That is some 0.2 to 0.3 s after the R peak. Without a steady pulse there are no beats.
    """

    delay_s = _LOOKAHEAD_S + 1.5
    """No beat is returned later than this."""

    def __init__(self, optics: Optics) -> None:
        self._rate_hz = optics.rate_hz
        self._density = OpticalDensity(optics)
        self._pulse = PulseMeter(self._density.bins_per_s)
        cutoff = min(_SMOOTHING_HZ / optics.rate_hz, 0.4)
        self._smooth = Filter(design.bessel(4, cutoff))
        self._last_frame = Overlap(1)
        self._slopes = Overlap(sample_at(_HISTORY_S + _LOOKAHEAD_S, optics.rate_hz))
        self._rates = Overlap(_STEADY_S - 1)
        self._frames = 0
        self._next_s = -_LOOKAHEAD_S
        self._site = 0
        self._last_beat = -np.inf

    def hold(self, light: Light) -> None:
        """Takes light, whose beats the next `feed` gives."""
        if self._pulse.usable:
            self._density.hold(light)

    def feed(self, light: Light) -> Floats:
        """The times of the beats that are now certain."""
        seconds = self._density(light) if self._pulse.usable else None
        if seconds is None:
            return np.empty(0)
        slopes = self._slopes(self._rises(seconds))
        self._frames += seconds.frames.shape[-1]
        first = self._frames - slopes.shape[-1]
        beats: list[float] = []
        for rates_bpm, couplings in zip(*self._steady_pulses(seconds), strict=True):
            if max(couplings) > couplings[self._site] + _SWITCH_COUPLING:
                self._site = couplings.index(max(couplings))
            if couplings[self._site] > 0 and self._next_s >= 0:
                beats += self._beats(slopes[self._site], first, rates_bpm[self._site])
            self._next_s += 1
        return np.array([beat / self._rate_hz for beat in beats])

    def _rises(self, seconds: LightSeconds) -> Floats:
        """How fast the blood rises, at the longest wavelength, where the pulse is largest."""
        rises = -np.diff(self._last_frame(seconds.frames[:, -1]))
        rises[np.isnan(rises)] = 0.0
        return self._smooth(rises)

    def _steady_pulses(self, seconds: LightSeconds) -> tuple[list[list[float]], list[list[float]]]:
        """By second and site, the rate and the coupling, which is 0 without a steady pulse."""
        pulsation = self._pulse(seconds.bins)
        recent = sliding(self._rates(pulsation.rate_bpm), _STEADY_S)
        steady = np.ptp(recent, axis=-1) < _STEADY_SHARE * pulsation.rate_bpm
        return pulsation.rate_bpm.T.tolist(), np.where(steady, pulsation.coupling, 0).T.tolist()

    def _beats(self, slope: Floats, first: int, rate_bpm: float) -> list[float]:
        """The beats of the next second, in frames. `slope` starts at frame `first`."""
        past, start, stop = (
            sample_at(self._next_s + offset_s, self._rate_hz) - first
            for offset_s in (1 - _HISTORY_S, 0, 1)
        )
        reach = max(1, int(_REACH_PERIODS * 60 / rate_bpm * self._rate_hz))
        around = slope[start - 1 : stop + 1]
        tops = np.flatnonzero((around[1:-1] > around[:-2]) & (around[1:-1] >= around[2:])) + start
        rank = (stop - past) * 9 // 10
        low, high = (
            share * np.partition(slope[past:stop], rank)[rank] for share in _PLAUSIBLE_HEIGHTS
        )
        beats = []
        for top in tops[slope[tops] > low].tolist():
            before, height, after = slope[top - 1 : top + 2].tolist()
            is_beat = height < high and height >= slope[top - reach : top + reach + 1].max()
            if is_beat and first + top - self._last_beat > reach:
                self._last_beat = first + top
                beats.append(first + top + 0.5 * (before - after) / (before - 2 * height + after))
        return beats
