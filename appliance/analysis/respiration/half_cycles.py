"""Cuts a breathing signal at the zero crossings of its slope.

Kim & Min (2008) use the crossings of the signal itself, which drift, a sigh or a new posture
carry away from zero. The slope crosses zero at each trough and peak, wherever the level is.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from appliance.analysis.heart.preprocessing import RESOLUTION
from appliance.dsp import design
from appliance.dsp.running import medians, quantiles
from appliance.dsp.windowing import Overlap, SampleBuffer, Windows, sliding
from appliance.signals import Bools, Floats

RATE_HZ = 10
_SMOOTH = design.windowed_sinc(np.hamming(21), 0.95 / RATE_HZ)
"""Passes 45 breaths a minute, and weakens the heartbeat's ripple."""
_SPAN_S = 6
"""Depth and drift are measured over this long, which holds most breaths."""
_NEARBY = 21
"""Seconds over which their median is taken, so that no single sigh or step shows in it."""
_AHEAD_S = (_SPAN_S + _NEARBY) // 2
_MEMORY = 180
"""Seconds for which the depth before a pause is remembered."""
_REMEMBERED_SHARE = 0.4
_THRESHOLD = 0.3
"""A breath is at least this share of the depth nearby, and so 12 % of the remembered depth."""
_STILL_PER_S = 0.1
"""A slope under this many thresholds a second is no movement."""
_CLEAR = 4.0
"""Depth over the noise above the breathing band. White noise reaches about 1.7."""
DELAY_S = _AHEAD_S + 2.0

Piece = tuple[int, int, int, float, float]
"""A stretch of at most a second in which the signal only rises, only falls or rests.

Its start and stop in samples, its direction, its change, and the least depth of a breath there,
which is NaN where there is no signal. A bare tuple, since a night has some 60,000.
"""


class HalfCycleDetector:
    """Cuts a signal at `RATE_HZ` into rising, falling and resting pieces."""

    def __init__(self) -> None:
        self._seconds = Windows(RATE_HZ + len(_SMOOTH), RATE_HZ)
        self._spans = Windows(_SPAN_S, 1)
        self._nearby = Windows(_NEARBY, 1)
        self._memory = Overlap(_MEMORY - 1)
        self._smoothed = SampleBuffer()
        self._second = 0
        self._last: Floats | None = None

    def feed(self, samples: Floats, in_gap: Bools) -> Iterator[Piece]:
        if not len(samples):
            return iter(())
        both = np.array([samples, in_gap])
        first, self._last = self._last is None, both[:, -1:].copy()
        if first:
            both = np.pad(both, ((0, 0), (len(_SMOOTH) // 2, 0)), "edge")
            self._spans(np.full((4, _SPAN_S // 2), np.nan))
            self._nearby(np.full((3, _NEARBY // 2), np.nan))
        raw, gaps = self._seconds(both)
        if not len(raw):
            return iter(())
        smooth = np.einsum("swt,t->sw", sliding(raw, len(_SMOOTH)), _SMOOTH)
        smooth[gaps[:, len(_SMOOTH) // 2 :][:, : RATE_HZ + 1].any(axis=1)] = np.nan
        noise = np.square(raw[:, len(_SMOOTH) // 2 :][:, : RATE_HZ + 1] - smooth).mean(axis=1)
        self._smoothed.extend(smooth.T)
        return self._cut(*self._levels(smooth, noise + np.square(RESOLUTION * smooth[:, 0])))

    def finish(self) -> Iterator[Piece]:
        if self._last is None:
            return
        # Holding the last value lets the smoothing reach the end of the signal.
        held, in_gap = np.repeat(self._last, len(_SMOOTH), axis=1)
        yield from self.feed(held, in_gap > 0)
        silence = np.full((_AHEAD_S + 1, RATE_HZ + 1), np.nan)
        self._smoothed.extend(silence.T)
        yield from self._cut(*self._levels(silence, silence[:, 0]))

    def _levels(self, smooth: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """For the seconds whose surroundings are now known, the threshold and the drift."""
        measures = [smooth.max(axis=1), smooth.min(axis=1), smooth[:, -1] - smooth[:, 0], noise]
        highs, lows, changes, noises = self._spans(np.array(measures))
        by_span = [highs.max(axis=1) - lows.min(axis=1), changes.mean(axis=1), noises.mean(axis=1)]
        depth, drift, noise = medians(self._nearby(np.array(by_span)))
        noise = np.sqrt(noise)
        # A span's range holds its drift as well as its breaths.
        depth = np.maximum(depth - np.abs(drift) * (_SPAN_S - 1), depth / 4)
        depth[~(depth > _CLEAR * noise)] = np.nan
        remembered = quantiles(sliding(self._memory(depth), _MEMORY)[:, ::-4], 0.7)
        least = np.fmax(
            depth, np.maximum(_REMEMBERED_SHARE * remembered, 2 * _CLEAR * noise * np.isnan(depth))
        )
        return _THRESHOLD * least, np.where(np.isnan(drift), 0, drift) / RATE_HZ

    def _cut(self, thresholds: Floats, drifts: Floats) -> Iterator[Piece]:
        if not len(thresholds):
            return iter(())
        smooth = self._smoothed.read(self._second, self._second + len(thresholds)).T
        self._smoothed.discard_before(self._second + len(thresholds))
        thresholds = np.where(np.isnan(smooth[:, 0]), np.nan, thresholds)
        slopes = smooth[:, 1:] - smooth[:, :-1] - drifts[:, None]
        still = _STILL_PER_S / RATE_HZ * thresholds[:, None]
        directions = ((slopes > still).astype(int) - (slopes < -still)).ravel()
        is_edge = np.ones(len(directions) + 1, bool)
        is_edge[1:-1] = directions[1:] != directions[:-1]
        is_edge[::RATE_HZ] = True
        at = is_edge.nonzero()[0]
        starts, edges = at[:-1], (at + self._second * RATE_HZ).tolist()
        self._second += len(thresholds)
        changes = np.add.reduceat(slopes.ravel(), starts)
        columns = (directions[starts], changes, thresholds[starts // RATE_HZ])
        return zip(edges, edges[1:], *(column.tolist() for column in columns), strict=False)
