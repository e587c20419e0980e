"""QRS templates: this person's recent beat shapes, and a test that the signal is an ECG at all.

Any threshold finds peaks in noise. What sets an ECG apart is that its peaks stand clear of their
surroundings and repeat one another.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from appliance.analysis.heart.peaks import BIN_S, SHAPE_LENGTH, Peaks

# Correlations between waveforms.
SAME = 0.9
ALIKE = 0.8
LEAST_PROMINENCE = 1.5

_KNOWN, _RECENT = 16, 4
_CLEAR = 6.0
"""A prominence that Gaussian noise does not reach in a night."""
_REPEAT_PROMINENCE = 2.0
_NOISE_PROMINENCE = 1.7
"""Most peaks of steady noise stay under this."""
_TRUSTED = 0.5
"""The running share of picks that must stand out and repeat a recent one."""
_OVERRUN = 3.5
"""Noise has overrun the beats when their level is under so many times the floor."""
_STEADY = 0.85
"""With this share, a raised floor is a larger ECG and not noise."""
_GRACE_S = 4.0
"""Odd beats, such as a ventricular run, are believed for this long after a trusted one."""
_MEMORY_S = 150.0
"""Through noise, beats of the known shape are believed for this long."""
_HEIGHT_RATIO = 1.5
"""Breathing and posture change a beat's height by less than this from one beat to the next."""
_OTHER_SIDE = 2.0
"""A beat is timed on its other side if that is so much larger."""
_POLARITY_MARGIN = 0.1
_SAME_INTERVAL = 1.15
_FIRST_PICKS, _REGULAR_RUN, _RHYTHM_PICKS = 24, 10, 64
_REGULAR_SHARE = 0.75
"""Of the picks that repeat a shape, this share must repeat an interval too."""
_SHARES = (0.08, 0.35)
"""Bounds on that as a share of all picks. Atrial fibrillation reaches the upper one."""


class _Regularity:
    """Tests for a rhythm, which clicks and a flickering last bit lack though they repeat."""

    def __init__(self) -> None:
        self._intervals_s: deque[float] = deque([math.inf] * 3, maxlen=3)
        self._last_s = self._regular_s = -math.inf
        self._share = self._repeating = 0.0
        self._picks = self._run = 0

    def update(self, time_s: float, repeats: bool) -> tuple[bool, bool]:
        """Whether a rhythm has lately been possible, as it is at first, and whether it was seen."""
        interval_s, self._last_s = time_s - self._last_s, time_s
        shortest_s, longest_s = interval_s / _SAME_INTERVAL, interval_s * _SAME_INTERVAL
        regular = repeats and any(shortest_s < past_s < longest_s for past_s in self._intervals_s)
        self._intervals_s.append(interval_s)
        self._picks += 1
        self._run = self._run + 1 if regular else 0
        self._share += (regular - self._share) / _RHYTHM_PICKS
        self._repeating += (repeats - self._repeating) / _RHYTHM_PICKS
        least = min(max(_REGULAR_SHARE * self._repeating, _SHARES[0]), _SHARES[1])
        if self._run >= _REGULAR_RUN or self._share > least:
            self._regular_s = time_s
        seen = time_s - self._regular_s < _MEMORY_S
        on_course = self._share > least * (1 - math.exp(-self._picks / _RHYTHM_PICKS))
        return seen or on_course or self._picks <= _FIRST_PICKS, seen or self._run > 1


class QrsTemplates:
    """The waveforms of the last trusted beats, and of the last accepted peaks of any kind."""

    def __init__(self) -> None:
        self._shapes = np.zeros((_KNOWN + _RECENT, SHAPE_LENGTH))
        self._heights = [math.inf] * (_KNOWN + _RECENT)
        self._known = self._picked = self._side = 0
        self._trust = self._upright = 0.0
        self._trusted_s = -math.inf
        self._regularity = _Regularity()
        self.size = 0.0
        """The usual size of a complex on the trace."""

    def side(self, peaks: Peaks, index: int) -> int:
        """0 to time a beat at its top and 1 at its bottom. Sticking to one avoids jitter."""
        swings, other = peaks.swings[index], 1 - self._side
        return other if swings[other] > _OTHER_SIDE * swings[self._side] else self._side

    def likeness(self, peaks: Peaks, index: int) -> float:
        """The best correlation with a trusted beat."""
        return max(self._correlations(peaks, index)[:_KNOWN])

    def fit(self, peaks: Peaks, index: int) -> float:
        """The best correlation with a trusted beat of about the same height."""
        return self._best(self._correlations(peaks, index), peaks.heights[index], range(_KNOWN))

    def in_noise(self, peaks: Peaks, index: int, level: float) -> bool:
        """Whether noise has lately overrun a heart whose beats are still remembered."""
        return (
            self._trust < _STEADY
            and level * peaks.prominences[index] < _OVERRUN * peaks.heights[index]
            and self._known >= _KNOWN
            and peaks.bins[index] * BIN_S - self._trusted_s < _MEMORY_S
        )

    def update(self, peaks: Peaks, index: int, in_noise: bool) -> tuple[bool, bool]:
        """Learn from a pick. Says whether to believe it, and whether it has the usual shape."""
        height, time_s = peaks.heights[index], peaks.bins[index] * BIN_S
        prominence = peaks.prominences[index]
        if not self._known:
            self._side = int(peaks.swings[index][1] > peaks.swings[index][0])
        correlations = self._correlations(peaks, index)
        repeats = self._best(correlations, height, range(_KNOWN, _KNOWN + _RECENT)) > SAME
        vouches = repeats and prominence > _REPEAT_PROMINENCE
        self._trust += (vouches - self._trust) / min(self._picked + 2, 8)
        shape = peaks.shapes[index, self.side(peaks, index)]
        slot = _KNOWN + self._picked % _RECENT
        self._shapes[slot], self._heights[slot] = shape, height
        self._picked += 1
        typical = self._known < _KNOWN or sorted(correlations[:_KNOWN])[-_KNOWN // 3] > ALIKE
        beating, seen = self._regularity.update(time_s, vouches)
        typical = typical and seen
        if not in_noise and (self._trust > _TRUSTED or prominence > _CLEAR):
            slot = self._known % _KNOWN
            self._shapes[slot], self._heights[slot] = shape, height
            self._known += 1
            self._trusted_s = time_s
            self._follow(*peaks.swings[index])
            return beating, typical
        since_s = time_s - self._trusted_s
        known = since_s < _MEMORY_S and self._best(correlations, height, range(_KNOWN)) > ALIKE
        known = known and prominence > LEAST_PROMINENCE
        stands_out = in_noise and prominence > _NOISE_PROMINENCE
        return beating and (known or stands_out or since_s < _GRACE_S), known and typical

    def _follow(self, up: float, down: float) -> None:
        weight = 1 / min(self._known, _KNOWN)
        self.size += (up + down - self.size) * weight
        self._upright += ((up - down) / (up + down or 1.0) - self._upright) * weight
        if abs(self._upright) > _POLARITY_MARGIN:
            self._side = int(self._upright < 0)

    def _correlations(self, peaks: Peaks, index: int) -> list[float]:
        found: list[float] = self._shapes.dot(peaks.shapes[index, self.side(peaks, index)]).tolist()
        return found

    def _best(self, correlations: list[float], height: float, slots: range) -> float:
        best, low, high = 0.0, height / _HEIGHT_RATIO, height * _HEIGHT_RATIO
        for slot in slots:
            if correlations[slot] > best and low < self._heights[slot] < high:
                best = correlations[slot]
        return best
