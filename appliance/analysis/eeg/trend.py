"""The monitor's spectra over a span of a recording, averaged to as many rows as a picture holds."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from appliance.analysis.eeg import spectra
from appliance.analysis.eeg.segment import Segment
from appliance.analysis.eeg.settings import TOP_HZ
from appliance.analysis.eeg.spectrogram import (
    DOMINANT_RANGE_HZ,
    FREQUENCIES_HZ,
    Spectrogram,
    SpectrumAverager,
)
from appliance.signals import Channel, Floats, Kind

_MOST_PERIODS = 1200


@dataclass(frozen=True)
class Trend:
    """Mean spectra of consecutive periods."""

    labels: Sequence[str]
    start_s: float
    period_s: int
    density: Floats
    """Channels by periods by `FREQUENCIES_HZ`, in µV²/Hz. NaN marks a period of artifact."""

    @property
    def onsets_s(self) -> Floats:
        return self.start_s + self.period_s * np.arange(self.density.shape[1], dtype=float)

    @property
    def dominant_hz(self) -> Floats:
        return spectra.peak_frequency(self.density, FREQUENCIES_HZ, DOMINANT_RANGE_HZ)

    @property
    def total_power_uv2(self) -> Floats:
        return spectra.band_power(self.density, FREQUENCIES_HZ, (0, TOP_HZ))

    def coarsened(self, most_periods: int) -> Trend:
        """This trend with neighboring periods averaged."""
        joined = math.ceil(self.density.shape[1] / most_periods)
        starts = np.arange(0, self.density.shape[1], joined)
        known = np.add.reduceat(np.isfinite(self.density), starts, axis=1, dtype=int)
        total = np.add.reduceat(np.nan_to_num(self.density), starts, axis=1)
        density = total / np.where(known > 0, known, np.nan)
        return Trend(self.labels, self.start_s, self.period_s * joined, density)


def trend(segment: Segment, progress: Callable[[float], None] | None = None) -> Trend:
    """The spectra from a segment's first span to its last; seconds between them are artifact."""
    start_s, stop_s = segment.spans[0][0], segment.spans[-1][1]
    channels = tuple(Channel(label, Kind.EEG, segment.rate_hz) for label in segment.labels)
    setup = dataclasses.replace(segment.recording.setup, channels=channels)
    spectrogram = Spectrogram(setup, segment.settings)
    period_s = math.ceil((stop_s - start_s) / _MOST_PERIODS)
    averager = SpectrumAverager(len(channels), period_s)
    edges_s = np.ravel(segment.spans)
    periods = []
    for piece in segment.pieces((start_s, stop_s)):
        seconds = spectrogram(list(segment.derivation(segment.raw(*piece))))
        if seconds is not None:
            middles_s = start_s + seconds.first_s + np.arange(seconds.gated.shape[1]) + 0.5
            seconds.gated[:, np.searchsorted(edges_s, middles_s) % 2 == 0] = 1
            periods += averager.feed(seconds)
        if progress:
            progress((piece[1] - start_s) / (stop_s - start_s))
    means = [mean for mean, _ in periods + averager.flush()]
    if not means:
        raise ValueError(f"a spectrum needs {spectrogram.span_s:g} s; give a longer span")
    return Trend(segment.labels, start_s, period_s, np.stack(means, axis=1))
