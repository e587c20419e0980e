"""Cuts one lead into epochs, and measures and judges each as it ends."""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from appliance.analysis.staging import features
from appliance.analysis.staging.features import MARGIN_S
from appliance.analysis.staging.gbdt import COLUMN, FEATURES, Singles
from appliance.signals import EPOCH_S, Bools, Channel, Floats, Kind, sample_at

# With more of an epoch gone, its features would describe the filling.
_MOST_LOST_SHARE = 0.25
# Interquartile ranges. The chip's own noise is 0.15 µV, and a chin at rest not much more.
_FLAT_UV = {Kind.EEG: 1.0, Kind.EOG: 1.0, Kind.EMG: 0.25}
# No scalp or eye gives this standard deviation over a whole epoch: an electrode has moved.
_ARTIFACT_UV = 400.0
# An interquartile range like this leaves no stretch of the epoch to judge by.
_SWAMPED_UV = 600.0
_BAND_WIDTHS_HZ = {"fdelta": 3.0, "theta": 4.0, "alpha": 4.0, "sigma": 4.0, "beta": 14.0}
_SLOWEST_WIDTH_HZ = 0.6
# White noise stays under this ratio of its densest band to its thinnest, and a brain never does.
_WHITE_RATIO = 2.0
_LIMIT_TOLERANCE = 1e-4
_EPOCHS_AT_ONCE = 8


class SignalQuality(enum.IntEnum):
    """What one epoch of one lead is good for."""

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
    features: Singles
    condition: SignalQuality


class FeatureExtractor:
    """Samples in, measured epochs out. No sample after an epoch's end has any effect on it."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._margin = round(MARGIN_S * channel.rate_hz)
        self._length = round((EPOCH_S + MARGIN_S) * channel.rate_hz)
        # What came before the first sample is missing.
        self._pieces = [np.full(self._length, np.nan)]
        self._received = 0
        self._epochs = 0

    def feed(self, samples: Floats) -> list[EpochFeatures]:
        self._pieces.append(samples)
        self._received += len(samples)
        ends = []
        while (end := self._next_end()) <= self._received:
            ends.append(end)
            self._epochs += 1
        if not ends:
            return []
        joined = np.concatenate(self._pieces)
        stops = [len(joined) - (self._received - end) for end in ends]
        self._pieces = [joined[stops[-1] - self._margin - 1 :].copy()]
        spans = [joined[stop - self._length : stop] for stop in stops]
        return [
            measured
            for first in range(0, len(spans), _EPOCHS_AT_ONCE)
            for measured in self._measure(np.array(spans[first : first + _EPOCHS_AT_ONCE], float))
        ]

    def _next_end(self) -> int:
        return sample_at((self._epochs + 1) * EPOCH_S, self._channel.rate_hz)

    def _measure(self, spans: Floats) -> list[EpochFeatures]:
        """Each span is an epoch with the margin before it."""
        faults = [self._mend(span) for span in spans]
        found = np.full((len(spans), len(FEATURES)), np.nan, np.float32)
        if sound := [row for row, fault in enumerate(faults) if fault is None]:
            ahead = features.continuation(spans[sound], self._margin, self._channel.rate_hz)
            found[sound] = features.measure(features.band_passed(np.hstack([spans[sound], ahead])))
        return [
            EpochFeatures(row, fault or _judge(row, self._channel.kind))
            for row, fault in zip(found, faults, strict=True)
        ]

    def _mend(self, span: Floats) -> SignalQuality | None:
        """Bridges short losses in place, or says why the epoch is past that."""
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
        kept = np.flatnonzero(~lost)
        span[lost] = np.interp(np.flatnonzero(lost), kept, span[kept])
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


def _judge(row: Singles, kind: Kind) -> SignalQuality:
    spread_uv = row[COLUMN["iqr"]]
    if not np.isfinite(row).all() or spread_uv > _SWAMPED_UV:
        return SignalQuality.NOISE
    if spread_uv < _FLAT_UV[kind]:
        return SignalQuality.FLAT
    densities = [row[COLUMN[band]] / width for band, width in _BAND_WIDTHS_HZ.items()]
    # The slowest band is narrow, so chance moves it more. It tells a tense waking brain from noise.
    slowest = row[COLUMN["sdelta"]] / _SLOWEST_WIDTH_HZ / _WHITE_RATIO
    if kind is not Kind.EMG and max(slowest, *densities) < _WHITE_RATIO * min(densities):
        return SignalQuality.NOISE
    return SignalQuality.ARTIFACT if row[COLUMN["std"]] > _ARTIFACT_UV else SignalQuality.GOOD
