"""When a stream's samples were taken, worked out from their time stamps."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from appliance.signals import Floats

HOLD_S = 2.0
"""Samples that are late for this long come after a gap. Others were only delayed."""
_LONGEST_HOLD_S = 120
_FIT_S = 60
_SETTLED_AFTER_S = 5
_FIRST_TOLERANCE_S, _LEAST_TOLERANCE_S = 0.1, 0.01
_USUAL_RATE_ERROR, _MOST_RATE_ERROR, _MOST_SLEW = 0.003, 0.2, 0.05
_FAR_OFF_S = 0.5
_JUMP_S = 5.0
_OLDEST_S = 120.0
_LONGEST_FAST_GAP_S = 3600.0


class SenderClocks:
    """Offsets for stamps that are not on the LSL clock, such as Unix time or a count from zero.

    Streams whose stamps fit one offset share it, and so keep their alignment.
    """

    def __init__(self) -> None:
        self._offsets_s = deque[float](maxlen=16)
        self.newest_s = -math.inf

    def known_offset_s(
        self, stamp_s: float, now_s: float, usual_s: float, after_s: float = -math.inf
    ) -> float | None:
        """One that fits a stamp which has just arrived, and follows a sample at `after_s`."""
        is_fast = self.newest_s > now_s + _JUMP_S
        latest_s = self.newest_s + _LONGEST_FAST_GAP_S if is_fast else now_s + _JUMP_S
        earliest_s = max(now_s - _OLDEST_S, after_s - HOLD_S)
        for offset_s in (usual_s, 0.0, *self._offsets_s):
            if earliest_s <= stamp_s + offset_s <= latest_s:
                return offset_s
        return None

    def offset_s(self, stamp_s: float, now_s: float, usual_s: float, after_s: float) -> float:
        """A known one, or else a new one that puts the stamp at its arrival."""
        if (offset_s := self.known_offset_s(stamp_s, now_s, usual_s, after_s)) is None:
            self._offsets_s.appendleft(offset_s := max(now_s, after_s) - stamp_s)
        return offset_s


class StampMapper:
    """Puts one stream's stamps on the LSL clock, choosing its offset anew wherever they jump."""

    def __init__(self, clocks: SenderClocks) -> None:
        self.offset_s = 0.0
        self._clocks, self._last_s = clocks, -math.inf

    def __call__(self, stamps_s: Floats, now_s: float) -> Floats:
        steps_s = np.diff(stamps_s, prepend=self._last_s - self.offset_s)
        jumps = np.flatnonzero((steps_s > _JUMP_S) | (steps_s < -HOLD_S))
        pieces = []
        for number, piece in enumerate(np.split(stamps_s, jumps)):
            if number:
                self.offset_s = self._clocks.offset_s(
                    float(piece[0]), now_s, self.offset_s, self._last_s
                )
            if len(piece):
                pieces.append(piece + self.offset_s)
                self._last_s = float(pieces[-1][-1])
                self._clocks.newest_s = max(self._clocks.newest_s, self._last_s)
        return np.concatenate(pieces)


@dataclass(frozen=True)
class Timed:
    """The times of a stream's next samples, which have no gap among them."""

    times_s: Floats
    follows_gap: bool


class Dejitter:
    """Gives samples evenly spaced times, on a line through the least delayed stamp of each second.

    A sender that stamps on arrival stamps late, never early. So a late sample is held until one
    that is on time shows that none is missing, or until `HOLD_S` has passed without one.
    """

    def __init__(self, rate_hz: float) -> None:
        self._nominal_s = self.period_s = self._step_s = 1 / rate_hz
        self._per_second = max(1, round(rate_hz))
        self._held: Floats = np.empty(0)
        self._count = 0
        self._second_s = math.nan
        """The time of the first sample of the current second."""
        self._tolerance_s = _FIRST_TOLERANCE_S
        self._best = (math.inf, 0, 0.0)
        """The least delay in this second, with that sample's number and stamp."""
        self._points: deque[tuple[int, float]] = deque(maxlen=_FIT_S)
        self._follows_gap = True

    @property
    def is_off_rate(self) -> bool:
        return len(self._points) == _FIT_S and abs(self.period_s / self._nominal_s - 1) > 0.02

    def push(self, stamps_s: Floats, *, flush: bool = False) -> list[Timed]:
        """The times that are now known. `flush` decides on all, for a stream that has paused."""
        self._held = np.concatenate([self._held, stamps_s])
        timed = []
        while len(self._held):
            place = self._count % self._per_second
            ahead = self._held[: self._horizon()]
            is_complete = len(ahead) < len(self._held)
            times_s = self._second_s + (place + np.arange(len(ahead))) * self._step_s
            delays_s = ahead - times_s
            # Before a pause there are too few samples to tell a short gap from a delay.
            tolerance_s = max(self._tolerance_s, _FAR_OFF_S * (flush and not is_complete))
            on_time = np.flatnonzero(delays_s <= tolerance_s)
            if len(on_time):
                count = min(int(on_time[-1]) + 1, self._per_second - place)
                timed.append(self._release(times_s[:count], delays_s[:count]))
            elif not (is_complete or flush):
                break
            elif math.isnan(self._second_s):
                self._second_s = float((ahead - np.arange(len(ahead)) * self._step_s).min())
            else:
                self._jump(float(delays_s.min()))
        return timed

    def _horizon(self) -> int:
        for seconds in (2 * math.ceil(HOLD_S), _LONGEST_HOLD_S):
            stamps_s = self._held[: seconds * self._per_second]
            if (later := stamps_s > stamps_s[0] + HOLD_S).any():
                return int(later.argmax())
        return len(stamps_s)

    def _jump(self, by_s: float) -> None:
        self._second_s += by_s
        self._points = deque(((n, stamp_s + by_s) for n, stamp_s in self._points), maxlen=_FIT_S)
        self._best, self._follows_gap = (math.inf, 0, 0.0), True

    def _release(self, times_s: Floats, delays_s: Floats) -> Timed:
        least = int(delays_s.argmin())
        found = float(delays_s[least]), self._count + least, float(self._held[least])
        self._best = min(self._best, found)
        self._held, self._count = self._held[len(times_s) :], self._count + len(times_s)
        timed, self._follows_gap = Timed(times_s, self._follows_gap), False
        if self._count % self._per_second == 0:
            self._second_s += self._per_second * self._step_s
            self._steer()
        return timed

    def _steer(self) -> None:
        """Fit the line, and space the next second's samples so that they end on it."""
        (delay_s, number, stamp_s), self._best = self._best, (math.inf, 0, 0.0)
        if delay_s < -max(_FAR_OFF_S, self._tolerance_s):
            self._jump(delay_s)
        elif delay_s > max(_FAR_OFF_S, self._tolerance_s):  # All of this second was held up.
            self._step_s = self.period_s
            return
        self._points.append((number, stamp_s))
        numbers, stamps_s = np.array(self._points).T
        x = (numbers - self._count) * self._nominal_s
        y = stamps_s - self._second_s - x
        slope, dx = 0.0, x - x.mean()
        if len(x) >= 3:
            # While the stamps are few and noisy, the nominal rate counts for more.
            noise = float(np.var(y - dx * (dx @ y) / (dx @ dx), ddof=2))
            slope = float(dx @ y / (dx @ dx + noise / _USUAL_RATE_ERROR**2))
            slope = min(max(slope, -_MOST_RATE_ERROR), _MOST_RATE_ERROR)
            least_s = _LEAST_TOLERANCE_S if len(x) >= _SETTLED_AFTER_S else _FIRST_TOLERANCE_S
            self._tolerance_s = max(least_s, self._nominal_s / 2, 5 * math.sqrt(noise))
        self.period_s = self._nominal_s * (1 + slope)
        slew = float(y.mean() - slope * x.mean()) / (self._per_second * self._nominal_s)
        self._step_s = self.period_s * (1 + min(max(slew, -_MOST_SLEW), _MOST_SLEW))
