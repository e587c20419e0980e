"""Beat detection: in an ECG of any rate, scale and polarity, or else in the optical pulse."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from appliance.analysis.heart.peaks import PeakFinder, Peaks
from appliance.analysis.heart.preprocessing import Preprocessor
from appliance.analysis.heart.qrs_decision import QrsDecision
from appliance.analysis.heart.qrs_filter import ENERGIES, RATE_HZ
from appliance.analysis.heart.reorder_buffer import ReorderBuffer
from appliance.analysis.nirs.ppg import PulseDetector
from appliance.analysis.quality import faults
from appliance.signals import Block, Floats, Kind, Light, Setup

DELAY_S = 0.98
"""A beat is given out no later than this: within 2 s, though samples come a second at a time."""
LEAST_RATE_HZ = 50
"""A slower channel cannot show a QRS complex."""
_GAP_S = 0.1
"""A hole as long as a QRS complex is a gap; a shorter one is filled."""
LONGEST_DELAY_S = PulseDetector.delay_s
_ECG_LOST_S = 5.0
"""The pulse takes over after this long without a beat in the ECG."""
_CLOCKS_APART_S = 1.0
"""The light that has been fed may lag the signals by a frame."""


class Beat(NamedTuple):
    """One heartbeat."""

    time_s: float
    source: str = "ecg"
    typical: bool = True
    size: float = 0.0
    """The height of the QRS complex, which breathing modulates."""


class BeatDetector:
    """The streaming QRS detector, by `pan-tompkins` or `wavelet`."""

    def __init__(self, rate_hz: float, method: str = "pan-tompkins") -> None:
        self._preprocessor = Preprocessor(rate_hz, RATE_HZ, _GAP_S, half_width=6)
        self._peaks = PeakFinder(ENERGIES[method]())
        self._decision = QrsDecision()

    def feed(self, samples: Floats) -> list[Beat]:
        return self._beats(self._peaks.feed(*self._preprocessor(samples)))

    def finish(self) -> list[Beat]:
        return self._beats(self._peaks.finish())

    def _beats(self, peaks: Peaks) -> list[Beat]:
        return [
            Beat(max(self._preprocessor.time_s(peak.sample), 0.0), "ecg", peak.typical, peak.size)
            for peak in self._decision(peaks)
        ]


class BeatSources:
    """Merges the ECG's beats with the optical pulse's where the ECG has none, in order of time."""

    def __init__(self, setup: Setup, detector: str) -> None:
        leads = [i for i in setup.indices(Kind.ECG) if setup.channels[i].rate_hz >= LEAST_RATE_HZ]
        self._row = leads[0] if leads else 0
        self._channels = setup.channels
        self._ecg = BeatDetector(setup.channels[self._row].rate_hz, detector) if leads else None
        optics = setup.optics
        self._pulse = (
            PulseDetector(optics) if optics and optics.channels and optics.rate_hz >= 1 else None
        )
        self._due: ReorderBuffer[Beat] = ReorderBuffer()
        self._optics, self._frames = optics, 0
        self._last_ecg_s = self._pulse_wanted_s = -math.inf
        self.has_ecg = bool(leads)
        self.usable = bool(self._ecg or self._pulse)

    def feed(self, block: Block) -> None:
        if self._ecg:
            # Flat and noisy take a 2 s window, longer than a beat may wait. The detector needs
            # neither: it gives out only peaks that stand clear or repeat, at whatever scale.
            samples = faults.unclipped(block.signals[self._row], self._channels[self._row])
            self._queue_ecg(self._ecg.feed(samples))
        if self._pulse and self._optics and block.light is not None:
            self._frames += block.light.lit.shape[-1]
            if self._frames / self._optics.rate_hz < self._pulse_wanted_s:
                self._pulse.hold(block.light)
            else:
                self._queue_pulse(self._pulse.feed(block.light))

    def finish(self) -> None:
        if self._ecg:
            self._queue_ecg(self._ecg.finish())
        if self._pulse and self._optics and self._frames:
            self._queue_pulse(self._pulse.feed(Light(np.empty((len(self._optics.channels), 0)))))

    def until(self, now_s: float) -> Iterator[tuple[float, Beat]]:
        for due_s, beat in self._due.until(now_s):
            if beat.source == "ecg":
                self._last_ecg_s = beat.time_s
            elif beat.time_s - self._last_ecg_s < _ECG_LOST_S:
                continue
            yield due_s, beat

    def _queue_pulse(self, times_s: Floats) -> None:
        for time_s in times_s.tolist():
            self._due.push(time_s + LONGEST_DELAY_S, 1, Beat(time_s, "optical"))
        # Every pulse that is due before then is dropped, so the light can wait, which costs less.
        self._pulse_wanted_s = self._last_ecg_s + _ECG_LOST_S + LONGEST_DELAY_S - _CLOCKS_APART_S

    def _queue_ecg(self, beats: list[Beat]) -> None:
        for beat in beats:
            self._due.push(beat.time_s + DELAY_S, 0, beat)
