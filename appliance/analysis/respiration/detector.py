"""Breath detection: joins a breathing signal's half cycles into breaths, and finds pauses."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from appliance.analysis.heart.preprocessing import Preprocessor
from appliance.analysis.respiration import half_cycles
from appliance.analysis.respiration.half_cycles import RATE_HZ, HalfCycleDetector, Piece
from appliance.signals import Floats

PAUSE_S = 10.0
LONGEST_PAUSE_S = 120.0
"""A belt that is still for longer has more likely come loose."""
_GAP_S = 1.0
_RIPPLE = 0.4
"""A movement under this many thresholds is the heartbeat or noise."""
_HESITATION_S = 1.5
"""A movement that stops for longer has ended."""
_SLOWEST_HALF_CYCLE_S = 30.0
_ROUNDING_S = 0.3
"""By how much smoothing wears down each end of a pause."""


class Breath(NamedTuple):
    """One breath: from a trough over a peak to the next trough."""

    onset_s: float
    peak_s: float
    end_s: float


class Pause(NamedTuple):
    """A span without movement between two breaths."""

    onset_s: float
    duration_s: float


class Lost(NamedTuple):
    """The moment at which the signal was lost."""

    onset_s: float


Found = tuple[float, Breath | Pause | Lost]
"""A detection, after the time of the last sample that it depends on."""


@dataclass(slots=True)
class _HalfCycle:
    start_s: float
    stop_s: float
    direction: int
    size: float = 0.0


class BreathDetector:
    """The streaming breath detector, for any signal that rises on breathing in."""

    def __init__(self, rate_hz: float) -> None:
        self._preprocessor = Preprocessor(rate_hz, RATE_HZ, _GAP_S, half_width=3)
        self._half_cycles = HalfCycleDetector()
        self._current: _HalfCycle | None = None
        self._turn: _HalfCycle | None = None
        """A movement that may yet become the next half cycle."""
        self._beyond = 0.0
        """How far the signal is past the end of the current half cycle, in its direction."""
        self._rise: _HalfCycle | None = None
        """The inspiration of the breath that is under way."""
        self._found: list[Breath | Pause | Lost] = []

    def feed(self, samples: Floats) -> list[Found]:
        return self._follow(self._half_cycles.feed(*self._preprocessor(samples)))

    def finish(self) -> list[Found]:
        return self._follow(self._half_cycles.finish())

    def _follow(self, pieces: Iterable[Piece]) -> list[Found]:
        found: list[Found] = []
        zero_s = self._preprocessor.time_s(0)
        for start, stop, direction, change, threshold in pieces:
            stop_s = zero_s + stop / RATE_HZ
            current, start_s = self._current, zero_s + start / RATE_HZ
            if current and direction == current.direction and start_s == current.stop_s:
                current.stop_s = stop_s
                continue
            if math.isnan(threshold):
                self._lose(stop_s)
            elif direction:
                self._move(start_s, stop_s, direction, change, threshold)
            if self._current and stop_s - self._current.stop_s > PAUSE_S:
                self._wait(self._current, stop_s)
            if self._found:
                known_s = (
                    self._preprocessor.arrival_s(start // RATE_HZ * RATE_HZ) + half_cycles.DELAY_S
                )
                found += [(known_s, item) for item in self._found]
                self._found.clear()
        return found

    def _move(
        self, start_s: float, stop_s: float, direction: int, change: float, threshold: float
    ) -> None:
        current, turn, ripple = self._current, self._turn, _RIPPLE * threshold
        if current:
            self._beyond += current.direction * change
            recent = start_s - current.stop_s < _HESITATION_S
            if direction == current.direction and recent and self._beyond > ripple:
                current.stop_s, self._beyond, self._turn = stop_s, 0.0, None
                return
        if turn and start_s - turn.stop_s < _HESITATION_S and turn.direction != direction:
            turn.size -= abs(change)
            if turn.size > ripple:
                return
            turn = None
        if not turn or start_s - turn.stop_s >= _HESITATION_S:
            turn = self._turn = _HalfCycle(start_s, stop_s, direction)
        turn.stop_s = stop_s
        turn.size += abs(change)
        if turn.size > threshold:
            self._begin(turn)

    def _begin(self, new: _HalfCycle) -> None:
        old, self._current, self._turn, self._beyond = self._current, new, None, 0.0
        if not old:
            return
        rest_s = new.start_s - old.stop_s + 2 * _ROUNDING_S
        if rest_s >= PAUSE_S:
            self._end_breath(old.stop_s if old.direction < 0 else math.nan)
            self._found.append(Pause(old.stop_s - _ROUNDING_S, rest_s))
        if old.direction == new.direction:
            if rest_s < PAUSE_S:
                new.start_s = old.start_s
        elif new.direction < 0:
            self._rise = old if old.start_s > 0 else None
        else:
            self._end_breath(new.start_s)

    def _wait(self, current: _HalfCycle, now_s: float) -> None:
        if current.direction < 0:
            self._end_breath(current.stop_s)
        if now_s - current.stop_s > LONGEST_PAUSE_S:
            self._lose(now_s)

    def _lose(self, now_s: float) -> None:
        if self._current:
            self._end_breath(math.nan)
            self._found.append(Lost(now_s))
        self._current = self._turn = None

    def _end_breath(self, end_s: float) -> None:
        """The end is NaN where the signal was lost before it."""
        rise, self._rise = self._rise, None
        if rise and rise.stop_s - rise.start_s < _SLOWEST_HALF_CYCLE_S:
            self._found.append(Breath(rise.start_s, rise.stop_s, end_s))
