"""Decides which peaks of QRS energy are beats.

The rules are Pan and Tompkins': a threshold between the running levels of beats and of noise, a
lower one where a beat is overdue, and a test for T waves. Their search back is done by looking
ahead, which bounds the delay. Three rules are added for noise: a peak that splits an ordinary
interval must look like the recent beats; in heavy noise nothing is learned, and peaks are chosen
by the rhythm from before it; and nothing is given out until beats have stood clear.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import deque
from typing import NamedTuple

from appliance.analysis.heart.peaks import AHEAD, BIN_S, Peaks
from appliance.analysis.heart.qrs_templates import ALIKE, LEAST_PROMINENCE, SAME, QrsTemplates

# Heights are shares of the level of recent beats, and times shares of the recent interval.
_THRESHOLD = 0.3
_OVERDUE_THRESHOLD = 0.12
_OVERDUE = 1.5
"""A beat was missed if the next one comes this late."""
_EARLIEST = 0.4
_P_WAVE_SIZE = 0.3
"""A faint peak this small on the trace may be a blocked P wave, unless it has a beat's shape."""
_T_WAVE_S = 0.36
_QT_S = 0.44
_T_WAVE_HEIGHT = 0.6
_LEAST_LEVEL = 0.45
"""Of the taller recent beats, so that T waves, once taken for beats, cannot set the level."""
_ON_TIME = 0.85
_SPLIT = 1.25
"""Beats this close together leave no room for one between them."""
_LOST_S = 2.5
_HALF_LIFE_S = 2.0
"""Once beats are lost the level fades, in case the signal has shrunk."""
_NOISY_BELOW = 6.0
"""Prominence under which a peak is in noisy company."""
_SURE = 0.95
"""In noise, a peak this like a known beat is one, whenever it comes."""
_RIVALS_WITHIN = 0.6
"""In noise, peaks this close together compete for one beat."""


class AcceptedPeak(NamedTuple):
    """A beat in the detector's own units."""

    sample: float
    size: float
    typical: bool


class QrsDecision:
    """Accepts or rejects each peak, by the running levels of beats and noise."""

    def __init__(self) -> None:
        self._heights: deque[float] = deque(maxlen=8)
        self._intervals_s: deque[float] = deque([1.0], maxlen=8)
        self._level = self._noise = self._last_height = 0.0
        self._interval_s = 1.0
        self._last_s = -math.inf
        self._templates = QrsTemplates()

    def __call__(self, peaks: Peaks) -> list[AcceptedPeak]:
        accepted = []
        for index in range(len(peaks.prominences)):
            in_noise = self._templates.in_noise(peaks, index, self._level)
            if not (self._is_likeliest if in_noise else self._is_beat)(peaks, index):
                self._noise += (min(peaks.heights[index], self._level / 2) - self._noise) / 8
                continue
            if in_noise:
                self._last_s, self._last_height = peaks.bins[index] * BIN_S, self._level
            else:
                self._follow(peaks.bins[index] * BIN_S, peaks.heights[index])
            believed, typical = self._templates.update(peaks, index, in_noise)
            if believed:
                sample = peaks.samples[index][self._templates.side(peaks, index)]
                accepted.append(AcceptedPeak(sample, sum(peaks.swings[index]), typical))
        return accepted

    def _is_beat(self, peaks: Peaks, index: int) -> bool:
        height, level = peaks.heights[index], self._level
        since_s = peaks.bins[index] * BIN_S - self._last_s
        if since_s >= _LOST_S:
            return self._ends_the_silence(peaks, index, since_s)
        if height < _OVERDUE_THRESHOLD * level:
            return False
        if self._is_t_wave(peaks, index, since_s):
            return False
        threshold = self._noise + _THRESHOLD * (level - self._noise)
        if height < threshold:
            return self._is_overdue_beat(peaks, index, since_s)
        if since_s > _ON_TIME * self._interval_s:
            return True
        return not self._splits_an_interval(peaks, index, threshold)

    def _is_t_wave(self, peaks: Peaks, index: int, since_s: float) -> bool:
        """Its reach grows with the root of the interval, as the QT interval does."""
        if since_s > _QT_S * math.sqrt(self._interval_s):
            return False
        return peaks.heights[index] < _T_WAVE_HEIGHT * min(self._last_height, self._level)

    def _is_likeliest(self, peaks: Peaks, index: int) -> bool:
        """In noise, whether no coming peak would make a better next beat."""
        since_s = peaks.bins[index] * BIN_S - self._last_s
        if peaks.heights[index] < _THRESHOLD * self._level:
            return False
        if self._templates.fit(peaks, index) > _SURE:
            return True
        if since_s < _EARLIEST * self._interval_s:
            return False
        merit = self._merit(peaks, index)
        return not any(
            self._merit(peaks, later) > merit
            for later in _following(peaks, index)
            if (peaks.bins[later] - peaks.bins[index]) * BIN_S < _RIVALS_WITHIN * self._interval_s
        )

    def _merit(self, peaks: Peaks, index: int) -> float:
        """Best on time and at the usual height. Noise adds energy, so too low counts double."""
        intervals = (peaks.bins[index] * BIN_S - self._last_s) / self._interval_s
        size = math.log(peaks.heights[index] / self._level)
        return -min(abs(intervals - 1), 1) - max(size / 2, -size)

    def _ends_the_silence(self, peaks: Peaks, index: int, since_s: float) -> bool:
        height = peaks.heights[index]
        faded = self._level * 0.5 ** ((since_s - _LOST_S) / _HALF_LIFE_S)
        ahead = [peaks.heights[later] for later in _following(peaks, index)]
        if height < _THRESHOLD * max([faded, *ahead]):
            return False
        return (
            height > _THRESHOLD * self._level
            or since_s > 8
            or self._templates.likeness(peaks, index) > ALIKE
        )

    def _is_overdue_beat(self, peaks: Peaks, index: int, since_s: float) -> bool:
        if since_s < max(_T_WAVE_S, _EARLIEST * self._interval_s):
            return False
        if peaks.prominences[index] < LEAST_PROMINENCE:
            return False
        due_s = max(_OVERDUE * self._interval_s, since_s + _T_WAVE_S)
        if self._comes_within(peaks, index, due_s, peaks.heights[index]):
            return False
        if sum(peaks.swings[index]) > _P_WAVE_SIZE * self._templates.size:
            return True
        return self._templates.likeness(peaks, index) > SAME

    def _splits_an_interval(self, peaks: Peaks, index: int, threshold: float) -> bool:
        strong = peaks.heights[index] > _T_WAVE_HEIGHT * self._level
        if strong and peaks.prominences[index] > _NOISY_BELOW:
            return False
        crowded = self._comes_within(peaks, index, _SPLIT * self._interval_s, threshold)
        return crowded and self._templates.fit(peaks, index) < SAME

    def _comes_within(self, peaks: Peaks, index: int, span_s: float, height: float) -> bool:
        """Whether a later peak over some height lies within a span of the last beat."""
        return any(
            peaks.heights[later] > height and peaks.bins[later] * BIN_S - self._last_s < span_s
            for later in _following(peaks, index)
        )

    def _follow(self, time_s: float, height: float) -> None:
        since_s = time_s - self._last_s
        if since_s < _LOST_S:
            self._intervals_s.append(since_s)
            self._interval_s = sorted(self._intervals_s)[len(self._intervals_s) // 2]
        elif height < _THRESHOLD * self._level:
            self._heights.clear()
            self._noise = 0.0
        self._heights.append(height)
        # The lower median, so that tall ectopic beats in every other place do not hide the rest.
        heights = sorted(self._heights)
        tall = heights[-1 - len(heights) // 4]
        self._level = max(heights[(len(heights) - 1) // 2], _LEAST_LEVEL * tall)
        self._last_s, self._last_height = time_s, height


def _following(peaks: Peaks, index: int) -> range:
    return range(index + 1, bisect_right(peaks.bins, peaks.bins[index] + AHEAD, index))
