"""From the box's sample clock to the clock of the computer that receives the samples."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from appliance.signals import Floats

_SLOWEST_CHIP = 1.01
_LATE_S = 0.05
_LATE_FOR_S = 1.0
"""A backlog is worked off sooner. Lateness that lasts means that the clocks have parted."""
_KEPT_SECONDS = 900
_ROUNDING_S = 0.002


class ClockMapping:
    """Maps the sample clock to time stamps, which always rise and never lie in the future.

    A block can arrive late but never early, so the stamps follow the earliest arrivals.
    """

    def __init__(self) -> None:
        self._end_s = math.inf
        self._end_stamp = -math.inf
        self._late_since: float | None = None
        self._anchors: deque[tuple[float, float]] = deque(maxlen=_KEPT_SECONDS)

    def restart(self) -> None:
        """Forget the mapping, because the sample clock has a new zero."""
        self._end_s = math.inf
        self._anchors.clear()

    def stamp_block(self, time_s: float, samples: int, rate_hz: float, now: float) -> Floats:
        """A stamp for each sample of a block that has just arrived."""
        length_s, skipped_s = samples / rate_hz, time_s - self._end_s
        if skipped_s < -_ROUNDING_S:
            self.restart()
            end = now
        else:
            end = self._unless_parted(self._end_stamp + (skipped_s + length_s) * _SLOWEST_CHIP, now)
        start = max(self._end_stamp, end - length_s * _SLOWEST_CHIP)
        self._end_s, self._end_stamp = time_s + length_s, end
        if not self._anchors or self._end_s >= self._anchors[-1][0] + 1:
            self._anchors.append((self._end_s, end))
        return start + (end - start) / samples * np.arange(samples, dtype=np.float64)

    def stamp(self, time_s: float) -> float | None:
        """The stamp of an earlier moment; None before any block has come."""
        if not self._anchors:
            return None
        times_s, stamps = np.array([*self._anchors, (self._end_s, self._end_stamp)]).T
        return float(np.interp(time_s, times_s, stamps) + min(0, time_s - times_s[0]))

    def _unless_parted(self, expected: float, now: float) -> float:
        if now - expected < _LATE_S:
            self._late_since = None
        elif self._late_since is None:
            self._late_since = now
        elif now - self._late_since > _LATE_FOR_S:
            self._late_since = None
            return now
        return min(expected, now)
