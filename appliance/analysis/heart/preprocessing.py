"""Prepares one channel for filtering: fills gaps, removes the step after each, and resamples."""

from __future__ import annotations

import numpy as np

from appliance.dsp.gaps import ForwardFill
from appliance.dsp.resampling import Resampler
from appliance.signals import Bools, Floats

RESOLUTION = 1e-9
"""A change this much smaller than the value itself is rounding in a filter, not signal."""


class Preprocessor:
    """Resamples one channel from its first real sample on, so an unused input costs nothing."""

    def __init__(self, from_hz: float, to_hz: float, gap_s: float, half_width: int) -> None:
        self._from_hz, self._to_hz = from_hz, to_hz
        self._gap = max(2, round(gap_s * from_hz))
        self._hold = ForwardFill()
        self._resample = Resampler(from_hz, to_hz, half_width)
        self._skipped = self._taken = self._given = self._missing_run = 0
        self._last = self._offset = 0.0

    def time_s(self, index: float) -> float:
        """The time that an output sample describes."""
        return self.arrival_s(index) - self._resample.delay_s

    def arrival_s(self, index: float) -> float:
        """The time of the input that completes an output sample."""
        return self._skipped / self._from_hz + index / self._to_hz

    def __call__(self, samples: Floats) -> tuple[Floats, Bools]:
        """The samples at the new rate, and which of them lie in a gap."""
        if not self._taken:
            present = np.isfinite(samples)
            first = int(present.argmax()) if present.any() else len(samples)
            self._skipped += first
            samples = samples[first:]
        if not len(samples):
            return samples, np.zeros(0, bool)
        held, missing = self._hold(samples)
        if self._missing_run or missing.any():
            joined, in_gap = self._bridge(held, missing)
            resampled = self._resample(joined)
            positions = np.arange(self._given, self._given + len(resampled))
            sources = (positions * self._from_hz / self._to_hz).astype(int) - self._taken
            in_gap = in_gap[sources.clip(0, len(samples) - 1)]
        else:
            resampled = self._resample(held - self._offset if self._offset else held)
            in_gap = np.zeros(len(resampled), bool)
        self._last = held[-1]
        self._taken += len(samples)
        self._given += len(resampled)
        return resampled, in_gap

    def _bridge(self, held: Floats, missing: Bools) -> tuple[Floats, Bools]:
        """An electrode comes back with a new offset; carry on from the level before the gap."""
        index = np.arange(len(held))
        run = index - np.maximum.accumulate(np.where(missing, -1 - self._missing_run, index))
        in_gap = run >= self._gap
        resumes = ~missing & np.concatenate([[self._missing_run >= self._gap], in_gap[:-1]])
        steps = np.where(resumes, np.diff(held, prepend=self._last), 0.0)
        offsets = np.cumsum(np.concatenate([[self._offset], steps]))[1:]
        self._missing_run, self._offset = int(run[-1]), float(offsets[-1])
        return held - offsets, in_gap
