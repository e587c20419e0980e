"""Beats from the ECG, and from the optical pulse wherever the ECG has none."""

from __future__ import annotations

import math
from collections.abc import Iterator

from appliance.analysis.heart.detector import DELAY_S, LEAST_RATE_HZ, Beat, BeatDetector
from appliance.analysis.heart.reorder_buffer import ReorderBuffer
from appliance.analysis.nirs.ppg import PulseDetector
from appliance.signals import Block, Kind, Setup

LONGEST_DELAY_S = PulseDetector.delay_s
_ECG_LOST_S = 5.0
"""The pulse takes over after this long without a beat in the ECG."""


class BeatSources:
    """Gives beats in order of time, each with the time at which it fell due."""

    def __init__(self, setup: Setup, detector: str) -> None:
        leads = [i for i in setup.indices(Kind.ECG) if setup.channels[i].rate_hz >= LEAST_RATE_HZ]
        self._row = leads[0] if leads else 0
        self._ecg = BeatDetector(setup.channels[self._row].rate_hz, detector) if leads else None
        optics = setup.optics
        self._pulse = (
            PulseDetector(optics) if optics and optics.channels and optics.rate_hz >= 1 else None
        )
        self._agenda: ReorderBuffer[Beat] = ReorderBuffer()
        self._last_ecg_s = -math.inf
        self.has_ecg = bool(leads)
        self.usable = bool(self._ecg or self._pulse)

    def feed(self, block: Block) -> None:
        if self._ecg:
            self._add_ecg(self._ecg.feed(block.signals[self._row]))
        if self._pulse and block.light is not None:
            for time_s in self._pulse.feed(block.light).tolist():
                self._agenda.add(time_s + LONGEST_DELAY_S, 1, Beat(time_s, "optical"))

    def finish(self) -> None:
        if self._ecg:
            self._add_ecg(self._ecg.finish())

    def until(self, now_s: float) -> Iterator[tuple[float, Beat]]:
        for due_s, beat in self._agenda.until(now_s):
            if beat.source == "ecg":
                self._last_ecg_s = beat.time_s
            elif beat.time_s - self._last_ecg_s < _ECG_LOST_S:
                continue
            yield due_s, beat

    def _add_ecg(self, beats: list[Beat]) -> None:
        for beat in beats:
            self._agenda.add(beat.time_s + DELAY_S, 0, beat)
