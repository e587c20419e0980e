"""Resampling to any times. `dsp.resampling` needs a fixed ratio, which a drifting clock lacks."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from appliance.signals import Floats

_PHASES = 1024
_KAISER_BETA = 7.0
_VALUES_AT_ONCE = 1 << 18


@dataclass
class _GaplessSamples:
    """Samples with no gap, in pieces of times and of channels by samples."""

    times_s: list[Floats] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)

    def joined(self) -> tuple[Floats, Floats]:
        if len(self.times_s) > 1:
            self.times_s, self.values = [np.concatenate(self.times_s)], [np.hstack(self.values)]
        return self.times_s[0], self.values[0]


class Interpolator:
    """A windowed sinc with no delay, which cuts off at half of the lower rate.

    It never reaches across a gap. The `stepped` rows take the nearest sample, and do not ring.
    """

    def __init__(
        self, rows: int, from_hz: float, to_hz: float, lobes: int, stepped: Sequence[int] = ()
    ) -> None:
        self._rows, self._stepped, self._period_s = rows, list(stepped), 1 / from_hz
        ratio = min(1.0, to_hz / from_hz)
        self._half = half = math.ceil(lobes / ratio)
        away = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
        taps = np.sinc(away * ratio) * np.i0(_KAISER_BETA * np.sqrt(1 - (away / half) ** 2))
        # Unit gain in every phase, or an electrode's offset would come out as a tone.
        self._taps = taps / taps.sum(axis=1, keepdims=True)
        self._stretches: deque[_GaplessSamples] = deque()
        self._given_s = -math.inf
        self.first_s: float | None = None
        self.last_s = -math.inf
        self.dropped = 0
        """Samples for a time that had been given out, or that already had samples."""

    @property
    def known_s(self) -> float:
        """The time up to which further samples change nothing."""
        return self.last_s - (self._half + 1) * self._period_s * 1.25

    def add(self, times_s: Floats, values: Floats, follows_gap: bool) -> None:
        first = int(np.searchsorted(times_s, self.last_s, "right"))
        self.dropped += max(first, int(np.searchsorted(times_s, self._given_s)))
        if first == len(times_s):
            return
        if follows_gap or first or not self._stretches:
            self._stretches.append(_GaplessSamples())
        self._stretches[-1].times_s.append(times_s[first:])
        self._stretches[-1].values.append(values[:, first:])
        self.first_s = float(times_s[0]) if self.first_s is None else self.first_s
        self.last_s = float(times_s[-1])

    def at(self, times_s: Floats) -> Floats:
        """Channels by times, with NaN in a gap. Each call's times follow those of the last."""
        result = np.full((self._rows, len(times_s)), np.nan)
        self._given_s, margin_s = float(times_s[-1]), self._period_s / 2
        for stretch in self._stretches:
            if stretch.times_s[0][0] - margin_s > self._given_s:
                break
            known_s, values = stretch.joined()
            first, stop = np.searchsorted(times_s, (known_s[0] - margin_s, known_s[-1] + margin_s))
            if first < stop:
                places = np.interp(times_s[first:stop], known_s, np.arange(len(known_s)))
                result[:, first:stop] = self._between(values, places)
            spent = max(0, int(np.searchsorted(known_s, self._given_s)) - self._half - 1)
            stretch.times_s, stretch.values = [known_s[spent:]], [values[:, spent:]]
        while len(self._stretches) > 1 and self._stretches[1].times_s[0][0] < self._given_s:
            self._stretches.popleft()
        return result

    def _between(self, values: Floats, places: Floats) -> Floats:
        whole, half = places.astype(int), self._half
        phases = np.rint((places - whole) * _PHASES).astype(int)
        near = values.take(np.arange(whole[0] + 1 - half, whole[-1] + half + 1), 1, mode="clip")
        windows = sliding_window_view(near, 2 * half, axis=1)
        result = np.empty((self._rows, len(places)))
        step = _VALUES_AT_ONCE // (self._rows * 2 * half) + 1
        for first in range(0, len(places), step):
            part = slice(first, first + step)
            taps = self._taps[phases[part]]
            result[:, part] = np.einsum("cnt,nt->cn", windows[:, whole[part] - whole[0]], taps)
        result[self._stepped] = values[self._stepped][:, np.rint(places).astype(int)]
        return result
