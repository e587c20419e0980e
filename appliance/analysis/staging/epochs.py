"""Cutting signals into 30 s epochs, and the features and signal quality of each epoch."""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from appliance.analysis.staging import features
from appliance.analysis.staging.features import MARGIN_S
from appliance.analysis.staging.gbdt import FEATURES, Feature, Singles
from appliance.dsp.gaps import interpolate_gaps
from appliance.dsp.windowing import SampleBuffer
from appliance.signals import EPOCH_S, Block, Bools, Channel, Floats, Kind, Setup, sample_at

# With more of an epoch gone, its features would describe the filling.
_MOST_LOST_SHARE = 0.25
# Interquartile ranges. The chip's own noise is 0.15 µV, and a chin at rest not much more.
_FLAT_UV = {Kind.EEG: 1.0, Kind.EOG: 1.0, Kind.EMG: 0.25}
# No scalp or eye gives this standard deviation over a whole epoch: an electrode has moved.
_ARTIFACT_UV = 400.0
# An interquartile range like this leaves no stretch of the epoch to judge by.
_SWAMPED_UV = 600.0
_BAND_WIDTHS_HZ = {
    Feature.FDELTA: 3.0,
    Feature.THETA: 4.0,
    Feature.ALPHA: 4.0,
    Feature.SIGMA: 4.0,
    Feature.BETA: 14.0,
}
_SLOWEST_WIDTH_HZ = 0.6
# White noise stays under this ratio of its densest band to its thinnest, and a brain never does.
_WHITE_RATIO = 2.0
_LIMIT_TOLERANCE = 1e-4
_EPOCHS_AT_ONCE = 8


class SignalQuality(enum.IntEnum):
    """The signal quality of one lead in one epoch."""

    GOOD = 0
    ARTIFACT = 1
    """Staged only for want of a good EEG lead, and kept out of the scales."""
    MISSING = 2
    RAILED = 3
    FLAT = 4
    NOISE = 5

    @property
    def word(self) -> str:
        return self.name.lower()


class EpochFeatures(NamedTuple):
    """One lead's `Feature` values and signal quality in one epoch."""

    features: Singles
    quality: SignalQuality


class Epocher:
    """Regroups blocks into whole epochs of EEG, EOG and EMG. Other channels come out empty."""

    def __init__(self, setup: Setup) -> None:
        self._channels = setup.channels
        self._buffers = {
            index: SampleBuffer()
            for kind in (Kind.EEG, Kind.EOG, Kind.EMG)
            for index in setup.indices(kind)
        }
        self._epochs = 0

    def feed(self, block: Block) -> tuple[Block, int] | None:
        """The epochs that a block completes in every lead, and how many they are."""
        for index, buffer in self._buffers.items():
            buffer.extend(np.asarray(block.signals[index], np.float64))
        first = self._epochs
        while all(b.count >= self._start(i, self._epochs + 1) for i, b in self._buffers.items()):
            self._epochs += 1
        if self._epochs == first:
            return None
        signals = [np.empty(0)] * len(self._channels)
        for index, buffer in self._buffers.items():
            stop = self._start(index, self._epochs)
            signals[index] = buffer.read(self._start(index, first), stop)
            buffer.discard_before(stop)
        return Block(tuple(signals)), self._epochs - first

    def rest(self) -> Block:
        """The samples after the last whole epoch."""
        signals = [np.empty(0)] * len(self._channels)
        for index, buffer in self._buffers.items():
            signals[index] = buffer.read(self._start(index, self._epochs), buffer.count)
        return Block(tuple(signals))

    def _start(self, index: int, epoch: int) -> int:
        return sample_at(epoch * EPOCH_S, self._channels[index].rate_hz)


class FeatureExtractor:
    """Computes one lead's `EpochFeatures`. No sample after an epoch's end has any effect on it."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._margin = round(MARGIN_S * channel.rate_hz)
        self._length = round((EPOCH_S + MARGIN_S) * channel.rate_hz)
        self._buffer = SampleBuffer()
        self._epochs = 0

    def feed(self, samples: Floats) -> list[EpochFeatures]:
        """The features and quality of each epoch that the samples complete."""
        self._buffer.extend(np.asarray(samples, np.float64))
        spans = []
        while (end := self._next_end()) <= self._buffer.count:
            spans.append(self._buffer.read(end - self._length, end))
            self._epochs += 1
        self._buffer.discard_before(self._next_end() - self._length)
        return [
            measured
            for first in range(0, len(spans), _EPOCHS_AT_ONCE)
            for measured in self._measure(np.array(spans[first : first + _EPOCHS_AT_ONCE], float))
        ]

    def _next_end(self) -> int:
        return sample_at((self._epochs + 1) * EPOCH_S, self._channel.rate_hz)

    def _measure(self, spans: Floats) -> list[EpochFeatures]:
        """Each span is an epoch with the margin before it."""
        faults = [self._bridge_gaps(span) for span in spans]
        found = np.full((len(spans), len(FEATURES)), np.nan, np.float32)
        if sound := [row for row, fault in enumerate(faults) if fault is None]:
            ahead = features.continuation(spans[sound], self._margin, self._channel.rate_hz)
            found[sound] = features.measure(features.band_passed(np.hstack([spans[sound], ahead])))
        return [
            EpochFeatures(row, fault or _classify(row, self._channel.kind))
            for row, fault in zip(found, faults, strict=True)
        ]

    def _bridge_gaps(self, span: Floats) -> SignalQuality | None:
        """Bridges short losses in place, or returns the fault if too much is lost."""
        missing, railed, stuck = ~np.isfinite(span), self._railed(span), self._stuck(span)
        lost = missing | railed | stuck
        if not lost.any():
            return None
        margin = self._margin
        if lost[margin:].mean() > _MOST_LOST_SHARE:
            causes = {
                SignalQuality.MISSING: missing,
                SignalQuality.RAILED: railed,
                SignalQuality.FLAT: stuck,
            }
            return max(causes, key=lambda cause: causes[cause][margin:].sum())
        span[:] = interpolate_gaps(span, lost)
        if lost[:margin].mean() > _MOST_LOST_SHARE:
            backward = span[: margin - 1 : -1]
            span[:margin] = features.continuation(backward, margin, self._channel.rate_hz)[::-1]
        return None

    def _railed(self, span: Floats) -> Bools:
        if self._channel.limits is None:
            return np.zeros(len(span), bool)
        low, high = sorted(self._channel.limits)
        slack = _LIMIT_TOLERANCE * (high - low)
        return (span <= low + slack) | (span >= high - slack)

    def _stuck(self, span: Floats) -> Bools:
        """The whole seconds in which the value never changes."""
        second = round(self._channel.rate_hz)
        stuck = np.zeros(len(span), bool)
        whole = slice(len(span) % second, None)
        seconds = span[whole].reshape(-1, second)
        stuck[whole].reshape(-1, second)[seconds.max(-1) == seconds.min(-1)] = True
        return stuck


def _classify(row: Singles, kind: Kind) -> SignalQuality:
    spread_uv = row[Feature.IQR]
    if not np.isfinite(row).all() or spread_uv > _SWAMPED_UV:
        return SignalQuality.NOISE
    if spread_uv < _FLAT_UV[kind]:
        return SignalQuality.FLAT
    densities = [row[band] / width for band, width in _BAND_WIDTHS_HZ.items()]
    # The slowest band is narrow, so chance moves it more. It tells a tense waking brain from noise.
    slowest = row[Feature.SDELTA] / _SLOWEST_WIDTH_HZ / _WHITE_RATIO
    if kind is not Kind.EMG and max(slowest, *densities) < _WHITE_RATIO * min(densities):
        return SignalQuality.NOISE
    return SignalQuality.ARTIFACT if row[Feature.STD] > _ARTIFACT_UV else SignalQuality.GOOD
