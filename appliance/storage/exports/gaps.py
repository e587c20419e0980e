"""Samples that are no signal: where they lie, and what stands in for them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.signals import Bools, Event

GAP_JOIN_S = 0.1
"""Gaps closer than this are annotated as one, which bounds their number."""


class Spans:
    """Where a condition holds, gathered over adjoining stretches of samples."""

    def __init__(self, rate_hz: float, join_s: float) -> None:
        self._rate_hz = rate_hz
        self._join = round(join_s * rate_hz)
        self._spans: list[list[int]] = []
        self._seen = 0

    def add(self, holds: Bools) -> Spans:
        if holds.any():
            edges = np.flatnonzero(np.diff(holds, prepend=False, append=False)) + self._seen
            for first, stop in edges.reshape(-1, 2).tolist():
                if self._spans and first - self._spans[-1][1] <= self._join:
                    self._spans[-1][1] = stop
                else:
                    self._spans.append([first, stop])
        self._seen += len(holds)
        return self

    def events(self, kind: str, channel: str = "") -> list[Event]:
        return [
            Event(first / self._rate_hz, (stop - first) / self._rate_hz, kind, channel)
            for first, stop in self._spans
        ]


class Hold:
    """Fills a gap with the sample before it. Zeros would be a step that rings through filters."""

    def __init__(self, before: NDArray[Any]) -> None:
        self._last = before

    def fill(self, values: NDArray[Any], missing: Bools) -> NDArray[Any]:
        """Values are channels by samples, and a sample is missing in all channels or in none."""
        if missing.any():
            latest = np.maximum.accumulate(np.where(missing, 0, np.arange(1, len(missing) + 1)))
            values = np.column_stack([self._last, values])[:, latest]
        self._last = values[:, -1]
        return values
