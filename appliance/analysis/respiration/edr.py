"""ECG-derived respiration: the chest turns the heart's axis, so the QRS changes size."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from appliance.analysis.heart import detector
from appliance.analysis.heart.detector import Beat
from appliance.analysis.respiration.detector import BreathDetector, Found
from appliance.analysis.respiration.half_cycles import RATE_HZ
from appliance.signals import sample_at

_LONGEST_HOLE_S = 3.0
_LAG_S = _LONGEST_HOLE_S + detector.DELAY_S


class DerivedBreaths:
    """Joins the sizes of the normal beats into a curve, and finds the breaths in that.

    A breath may be given up to `wait_s` after it is known, which saves work.
    """

    def __init__(self, wait_s: float = 0.0) -> None:
        self._wait = wait_s * RATE_HZ
        self._detector = BreathDetector(RATE_HZ)
        self._times_s: list[float] = []
        self._values: list[float] = []
        self._given = 0

    def feed(self, beats: Sequence[Beat], now_s: float) -> list[Found]:
        return self._late(self._advance(beats, now_s - _LAG_S, self._wait))

    def finish(self, beats: Sequence[Beat], end_s: float) -> list[Found]:
        return self._late(self._advance(beats, end_s) + self._detector.finish())

    @staticmethod
    def _late(found: list[Found]) -> list[Found]:
        return [(known_s + _LAG_S, item) for known_s, item in found]

    def _advance(self, beats: Sequence[Beat], until_s: float, least: float = 0) -> list[Found]:
        for beat in beats:
            if beat.source == "ecg" and beat.typical:
                self._times_s.append(beat.time_s)
                self._values.append(beat.size)
        count = max(sample_at(until_s, RATE_HZ), self._given)
        if count - self._given < least:
            return []
        grid_s, self._given = np.arange(self._given, count) / RATE_HZ, count
        if not len(grid_s) or not self._times_s:
            return self._detector.feed(grid_s * np.nan)
        curve = np.interp(grid_s, self._times_s, self._values)
        following = np.searchsorted(self._times_s, grid_s, "right")
        curve[np.diff([-np.inf, *self._times_s, np.inf])[following] >= _LONGEST_HOLE_S] = np.nan
        done = max(following[-1] - 1, 0)
        del self._times_s[:done], self._values[:done]
        return self._detector.feed(curve)
