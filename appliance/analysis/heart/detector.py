"""Finds heartbeats in an ECG of any rate, scale and polarity."""

from __future__ import annotations

from typing import NamedTuple

from appliance.analysis.heart.peaks import PeakFinder, Peaks
from appliance.analysis.heart.preprocessing import Preprocessor
from appliance.analysis.heart.qrs_decision import QrsDecision
from appliance.analysis.heart.qrs_filter import ENERGIES, RATE_HZ
from appliance.signals import Floats

DELAY_S = 0.98
"""A beat is given out no later than this: within 2 s, though samples come a second at a time."""
LEAST_RATE_HZ = 50
"""A slower channel cannot show a QRS complex."""
_GAP_S = 0.1
"""A hole as long as a QRS complex is a gap; a shorter one is filled."""


class Beat(NamedTuple):
    """One heartbeat."""

    time_s: float
    source: str = "ecg"
    typical: bool = True
    size: float = 0.0
    """The height of the QRS complex, which breathing modulates."""


class BeatDetector:
    """The streaming detector, by `pan-tompkins` or `wavelet`."""

    def __init__(self, rate_hz: float, method: str = "pan-tompkins") -> None:
        self._lead = Preprocessor(rate_hz, RATE_HZ, _GAP_S, half_width=6)
        self._peaks = PeakFinder(ENERGIES[method]())
        self._picker = QrsDecision()

    def feed(self, samples: Floats) -> list[Beat]:
        return self._beats(self._peaks.feed(*self._lead(samples)))

    def finish(self) -> list[Beat]:
        return self._beats(self._peaks.finish())

    def _beats(self, peaks: Peaks) -> list[Beat]:
        return [
            Beat(max(self._lead.time_s(pick.sample), 0.0), "ecg", pick.typical, pick.size)
            for pick in self._picker(peaks)
        ]
