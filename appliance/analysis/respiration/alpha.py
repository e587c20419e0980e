"""Alpha, beta and total power of one EEG lead, by the wavelet split of Kim & Min (2008)."""

from __future__ import annotations

import math

import numpy as np
import pywt

from appliance.analysis.heart.preprocessing import RESOLUTION, Preprocessor
from appliance.dsp import design
from appliance.dsp.filters import Filter
from appliance.dsp.growable import GrowableArray
from appliance.dsp.kernels import resample_polyphase
from appliance.dsp.nanstats import ratio
from appliance.dsp.windowing import SampleBuffer, Windows, sliding
from appliance.signals import Floats

MINUTE_S = 60
LEAST_RATE_HZ = 64
"""A slower lead lacks part of beta."""
DELAY_S = 7.0
"""A second's powers are known this long after it has ended."""
_RATE_HZ = 256
_WAVELET = pywt.Wavelet("db20")
_HALVES = {"a": np.array(_WAVELET.rec_lo), "d": np.array(_WAVELET.rec_hi)}
_TOTAL = "aa"
"""The way to cA2, 0–32 Hz. What lies above is mostly mains and muscle."""
# The ways on from there. Decimation mirrors a detail band, so that 8–12 Hz is the detail of cD4
# and not, as the paper has it, the approximation.
_BANDS = {"alpha": "add", "beta": "d"}
_SLOWEST_HZ = 0.5
_GAP_S = 0.1
_PAGED_OUT_S = 4 * 3600
_LONGEST_WAIT_S = 15
"""Samples wait until a result is asked for, since a few seconds cost no more than one."""
_LEAST_SHARE = 0.8
"""The share of a minute that must have signal."""


def _node_taps(path: str) -> Floats:
    """The one filter that, with decimation after it, equals the cascade down to a node."""
    taps = np.ones(1)
    for depth, half in enumerate(path):
        length = len(taps) + (len(_HALVES[half]) - 1) * 2**depth
        taps = resample_polyphase(taps, _HALVES[half], 2**depth, 1, range(length))
    return taps


class _Node:
    """The coefficients of one node, a second to a row, centered on the second they describe."""

    def __init__(self, path: str, rate_hz: int) -> None:
        taps = _node_taps(path)
        self._taps, self._step = taps[::-1].copy(), 2 ** len(path)
        self._seconds = Windows(len(taps) + rate_hz - self._step, rate_hz)
        center = float(np.square(self._taps) @ np.arange(len(taps)))
        self._seconds(np.zeros(round(center)))

    def __call__(self, samples: Floats) -> Floats:
        seconds = self._seconds(samples)
        windows = sliding(seconds, len(self._taps), self._step)
        return np.asarray(np.einsum("swt,t->sw", windows, self._taps))


class AlphaMeter:
    """Each second's band powers, which by Parseval equal the sums of its periodogram."""

    def __init__(self, rate_hz: float) -> None:
        self._preprocessor = Preprocessor(rate_hz, _RATE_HZ, _GAP_S, half_width=6)
        self._waiting, self._most_waiting = SampleBuffer(), _LONGEST_WAIT_S * rate_hz
        self._steady = Filter(design.butterworth(2, _SLOWEST_HZ / _RATE_HZ, "high"))
        self._total = _Node(_TOTAL, _RATE_HZ)
        self._bands = [_Node(path, _RATE_HZ >> len(_TOTAL)) for path in _BANDS.values()]
        self._seconds = Windows(_RATE_HZ)
        self._alpha, self._beta, self._all, self._present = (
            GrowableArray(),
            GrowableArray(),
            GrowableArray(),
            GrowableArray((), bool),
        )

    def feed(self, samples: Floats) -> None:
        self._waiting.extend(samples)
        if self._waiting.held >= self._most_waiting:
            self._catch_up()

    def _catch_up(self) -> None:
        samples, in_gap = self._preprocessor(self._waiting.drain())
        if len(samples):
            seconds, gaps = self._seconds(np.stack([samples, in_gap]))
            moves = np.ptp(seconds, axis=1) > RESOLUTION * np.abs(seconds[:, 0])
            self._present.extend(moves & ~gaps.any(axis=1))
            self._split(self._steady(samples))

    def finish(self) -> None:
        self._catch_up()
        self._split(np.zeros(int(DELAY_S * _RATE_HZ)))

    def minute(self, start_s: float) -> tuple[float, float]:
        """α-rate and the stable-state ratio of the minute from a time on."""
        self._catch_up()
        first = round(start_s - self._preprocessor.time_s(0))
        return self._ratios(slice(max(first, 0), max(first + MINUTE_S, 0)), _LEAST_SHARE * MINUTE_S)

    def typical(self) -> tuple[float, float]:
        """Both ratios as medians over the recording's minutes, or of all of a shorter one."""
        self._catch_up()
        minutes = []
        for second in range(0, len(self._present), MINUTE_S):
            minutes.append(self.minute(self._preprocessor.time_s(0) + second))
            if second % _PAGED_OUT_S == 0:
                for powers in (self._alpha, self._beta, self._all):
                    powers.page_out()
        known = [minute for minute in minutes if math.isfinite(minute[0])]
        alpha_rate, ssr = np.median(known or [self._ratios(slice(0, MINUTE_S), 1)], axis=0)
        return alpha_rate, ssr

    def _split(self, samples: Floats) -> None:
        total = self._total(samples)
        self._all.extend(np.square(total).sum(axis=1))
        for node, powers in zip(self._bands, (self._alpha, self._beta), strict=True):
            powers.extend(np.square(node(total.ravel())).sum(axis=1))

    def _ratios(self, span: slice, least_s: float) -> tuple[float, float]:
        seconds = np.flatnonzero(self._present.array[span]) + span.start
        if len(seconds) < least_s:
            return math.nan, math.nan
        alpha, beta, total = (r.array[seconds].sum() for r in (self._alpha, self._beta, self._all))
        return ratio(alpha, total), ratio(alpha, beta)
