"""Cutting signals into 30 s epochs, and the features and signal quality of each epoch."""

from __future__ import annotations

import enum
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.quality import noise
from appliance.analysis.quality.channels import WINDOW_S, States, epoch_state, faulty_states
from appliance.analysis.quality.faults import LASTING_SHARE, LeadState
from appliance.analysis.staging import features
from appliance.analysis.staging.denoising import SpectralSubtraction
from appliance.analysis.staging.features import MARGIN_S
from appliance.analysis.staging.gbdt import FEATURES, Feature, Singles
from appliance.analysis.staging.network_input import Spectrograms
from appliance.analysis.staging.signs import SIGNS_EPOCHS, Density, Signs
from appliance.dsp.gaps import interpolate_gaps
from appliance.dsp.windowing import SampleBuffer
from appliance.signals import EPOCH_S, Block, Bools, Channel, Floats, Kind, Setup, sample_at

# The features take an epoch whole, so one brief jolt with this standard deviation spoils them.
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
_SAMPLES_AT_ONCE = 100_000
_NO_FEATURES = np.full(len(FEATURES), np.nan, np.float32)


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


_QUALITIES = {
    LeadState.LOST: SignalQuality.MISSING,
    LeadState.RAILED: SignalQuality.RAILED,
    LeadState.FLAT: SignalQuality.FLAT,
    LeadState.NOISY: SignalQuality.ARTIFACT,
    LeadState.GOOD: SignalQuality.GOOD,
}


class EpochFeatures(NamedTuple):
    """One lead's `Feature` values and signal quality in one epoch."""

    features: Singles
    quality: SignalQuality
    spectrogram: Singles | None = None
    """The network's input, if it was asked for and the epoch is usable."""
    signs: Signs | None = None
    """Of lasting disturbances, if they were measured in this epoch."""
    with_floor: Singles | None = None
    """The features as recorded, if a raised noise floor was taken out of `features`."""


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

    def __init__(self, channel: Channel, *, for_network: bool = False) -> None:
        self._channel = channel
        self._margin = round(MARGIN_S * channel.rate_hz)
        self._length = round((EPOCH_S + MARGIN_S) * channel.rate_hz)
        self._buffer = SampleBuffer()
        self._epochs = self._usable = 0
        window = int(WINDOW_S * channel.rate_hz)
        count = (self._length - self._margin) // window
        self._windows = count, window
        self._window_hz = np.arange(window // 2 + 1) * channel.rate_hz / window
        self._floor = noise.NoiseFloor(channel.rate_hz)
        self._subtraction = SpectralSubtraction(self._window_hz, channel.rate_hz)
        wanted = for_network and channel.kind is not Kind.EMG
        self._spectrograms = Spectrograms(channel.rate_hz) if wanted else None

    def feed(self, samples: Floats) -> list[EpochFeatures]:
        """The features and quality of each epoch that the samples complete."""
        self._buffer.extend(np.asarray(samples, np.float64))
        spans = []
        while (end := self._next_end()) <= self._buffer.count:
            spans.append(self._buffer.read(end - self._length, end))
            self._epochs += 1
        self._buffer.discard_before(self._next_end() - self._length)
        count = max(1, _SAMPLES_AT_ONCE // self._length)
        return [
            measured
            for first in range(0, len(spans), count)
            for measured in self._measure(np.array(spans[first : first + count], float))
        ]

    def _next_end(self) -> int:
        return sample_at((self._epochs + 1) * EPOCH_S, self._channel.rate_hz)

    def _measure(self, spans: Floats) -> list[EpochFeatures]:
        """Each span is an epoch with the margin before it."""
        states = faulty_states(spans, self._channel)
        qualities, bridged = zip(*map(self._bridge_gaps, spans, states), strict=True)
        measured = [EpochFeatures(_NO_FEATURES, quality) for quality in qualities]
        if not (sound := [at for at, one in enumerate(qualities) if one <= SignalQuality.ARTIFACT]):
            return measured
        spans, lost = spans[sound], np.array(bridged)[sound, self._margin :]
        ahead = features.continuation(spans, self._margin, self._channel.rate_hz)
        spectra = features.span_spectra(np.hstack([spans, ahead]))
        rows = features.measure(features.band_passed(spectra))
        # As recorded, since denoising would make pure noise look less like it.
        found = [
            _classify(row, qualities[at], self._channel.kind)
            for row, at in zip(rows.tolist(), sound, strict=True)
        ]
        windows = noise.densities(self._in_windows(spans[:, self._margin :]), self._channel.rate_hz)
        excess, muscle = self._follow_floor(windows, lost)
        hz, densities = self._window_hz, windows.mean(1)
        kept, cleaned, recorded = self._subtraction(densities, excess), spectra.copy(), rows.copy()
        if self._channel.kind is not Kind.EMG and (noisy := (kept < 1).any(-1)).any():
            span_hz = features.SPAN_HZ[: spectra.shape[1]]
            cleaned[noisy] *= [np.interp(span_hz, hz, np.sqrt(shares)) for shares in kept[noisy]]
            rows[noisy] = features.measure(features.band_passed(cleaned[noisy]))
        for row, at in enumerate(sound):
            spectrogram = signs = None
            if found[row] <= SignalQuality.ARTIFACT:
                if self._spectrograms:
                    spectrogram = self._spectrograms(spectra[row], lost[row])
                if self._channel.kind is Kind.EEG and self._usable % SIGNS_EPOCHS == 0:
                    density = Density(hz, densities[row], kept[row], excess[row], muscle[row])
                    signs = Signs.of(cleaned[row], density, lost[row])
                self._usable += 1
            with_floor = recorded[row] if excess[row] else None
            measured[at] = EpochFeatures(rows[row], found[row], spectrogram, signs, with_floor)
        return measured

    def _in_windows(self, epochs: NDArray[Any]) -> NDArray[Any]:
        count, window = self._windows
        return epochs[:, : count * window].reshape(-1, count, window)

    def _follow_floor(self, windows: Floats, lost: Bools) -> Floats:
        """The noise to take out of each epoch, and its muscle. A chin's floor is its tone."""
        found = np.zeros((2, len(windows)))
        if self._channel.kind is not Kind.EMG:
            whole = np.asarray(~self._in_windows(lost).any(-1))
            for at, epoch in enumerate(windows):
                self._floor.update(epoch[whole[at], self._floor.bins])
                found[:, at] = self._floor.excess, self._floor.unsteady
        return found

    def _bridge_gaps(self, span: Floats, states: States | None) -> tuple[SignalQuality, Bools]:
        """The epoch's quality by the shared rules, and its gaps, which it bridges if usable."""
        if states is None:
            return SignalQuality.GOOD, np.zeros(len(span), bool)
        margin = self._margin
        quality = _QUALITIES[epoch_state(states[margin:])]
        lost = states < LeadState.NOISY
        if quality > SignalQuality.ARTIFACT or not lost.any():
            return quality, lost
        span[:] = interpolate_gaps(span, lost)
        if lost[:margin].mean() > LASTING_SHARE:
            backward = span[: margin - 1 : -1]
            span[:margin] = features.continuation(backward, margin, self._channel.rate_hz)[::-1]
        return quality, lost


def _classify(row: list[float], quality: SignalQuality, kind: Kind) -> SignalQuality:
    """Lowers a usable epoch's quality if its features are such as the trees never learned from."""
    if quality > SignalQuality.ARTIFACT:
        return quality
    if not math.isfinite(sum(row)) or row[Feature.IQR] > _SWAMPED_UV:
        return SignalQuality.NOISE
    densities = [row[band] / width for band, width in _BAND_WIDTHS_HZ.items()]
    # The slowest band is narrow, so chance moves it more. It tells a tense waking brain from noise.
    slowest = row[Feature.SDELTA] / _SLOWEST_WIDTH_HZ / _WHITE_RATIO
    if kind is not Kind.EMG and max(slowest, *densities) < _WHITE_RATIO * min(densities):
        return SignalQuality.NOISE
    return SignalQuality.ARTIFACT if row[Feature.STD] > _ARTIFACT_UV else quality
