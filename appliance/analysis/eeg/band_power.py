"""An epoch's spectrum: Welch's mean of 4 s Hann windows, without those that touch an artifact.

Every band power of an epoch, and slow-wave activity, is read from this.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from appliance.analysis.eeg import spectra, spectrogram
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.analysis.quality import faults
from appliance.analysis.quality.channels import faulty_states
from appliance.dsp.gaps import interpolate_gaps
from appliance.dsp.growable import GrowableArray
from appliance.dsp.spectra import mean_periodogram
from appliance.dsp.windowing import SampleBuffer, sliding
from appliance.signals import EPOCH_S, Block, Bools, Channel, Floats, Setup, sample_at

WINDOW_S = 4
_LEAST_REST_S = 2
_SAMPLES_AT_ONCE = 40_000
_LEVEL_S = 0.1
"""The gate reads means over this long, in which mains hum cancels."""
_NOTCH_REACH_HZ = 0.6
"""A Hann window spreads a line over half a hertz to each side."""


class EpochWelch:
    """Takes one channel's samples, and gives each epoch's density and the share left out of it."""

    def __init__(self, channel: Channel, setup: Setup, settings: SpectrumSettings) -> None:
        self._channel, self._gate_uv = channel, settings.gate_uv
        self._quality = spectrogram.quality_settings(settings)
        self._length = round(WINDOW_S * channel.rate_hz)
        self._step = self._length - self._length // 2
        taper = np.hanning(self._length + 1)[:-1]
        self._taper = taper / np.linalg.norm(taper)
        self.frequencies_hz = np.asarray(np.fft.rfftfreq(self._length, 1 / channel.rate_hz), float)
        # The pipeline has taken the LEDs' crosstalk out already.
        lines_hz = {*spectrogram.notches(setup, settings, channel.rate_hz)} - {setup.crosstalk_hz}
        distances_hz = np.abs(self.frequencies_hz[:, None] - list(lines_hz))
        self._notched = (distances_hz < _NOTCH_REACH_HZ).any(axis=1)
        self._buffer = SampleBuffer()
        self._epochs = 0

    def feed(self, samples: Floats) -> Iterator[tuple[Floats, float]]:
        self._buffer.extend(np.asarray(samples, np.float64))
        epochs = []
        while (stop := self._start(self._epochs + 1)) <= self._buffer.count:
            epochs.append(self._buffer.read(self._start(self._epochs), stop))
            self._epochs += 1
        if epochs:
            self._buffer.discard_before(self._start(self._epochs))
        for length, group in itertools.groupby(epochs, len):
            alike, count = list(group), max(1, _SAMPLES_AT_ONCE // length)
            for first in range(0, len(alike), count):
                yield from self._measure(np.array(alike[first : first + count]))

    def finish(self) -> Iterator[tuple[Floats, float]]:
        """The last epoch, if it has begun."""
        rest = self._buffer.read(self._start(self._epochs), self._buffer.count)
        if len(rest) >= self._length:
            yield from self._measure(np.array([rest]))
        elif len(rest) >= _LEAST_REST_S * self._channel.rate_hz:
            yield np.full(len(self.frequencies_hz), np.nan), 1.0

    def _start(self, epoch: int) -> int:
        return sample_at(epoch * EPOCH_S, self._channel.rate_hz)

    def _measure(self, epochs: Floats) -> Iterator[tuple[Floats, float]]:
        rate_hz, hz = self._channel.rate_hz, self.frequencies_hz
        clean = self._bridge_gaps(epochs)
        windows = sliding(epochs, self._length, self._step)
        windows = windows - windows.mean(axis=-1, keepdims=True)
        clean &= ~self._gated(windows)
        windows[~clean] = 0
        windows *= self._taper
        shares = clean.mean(axis=1, keepdims=True)
        densities = mean_periodogram(windows, rate_hz, hz[1]) / np.where(shares, shares, np.nan)
        for density, kept in zip(densities, clean.tolist(), strict=True):
            if self._notched.any():
                density = np.interp(hz, hz[~self._notched], density[~self._notched])
            halves = [one or other for one, other in itertools.pairwise([False, *kept, False])]
            yield density, halves.count(False) / len(halves)

    def _bridge_gaps(self, epochs: Floats) -> Bools:
        """Draws lines across the gaps, and gives the windows that have next to no fault."""
        sound = np.ones(sliding(epochs, self._length, self._step).shape[:2], bool)
        for row, states in enumerate(faulty_states(epochs, self._channel, self._quality)):
            if states is None:
                continue
            faulty = states != faults.LeadState.GOOD
            if faulty.all():
                epochs[row], sound[row] = 0, False
            else:
                epochs[row] = interpolate_gaps(epochs[row], states < faults.LeadState.FLAT)
                counts = sliding(faulty, self._length, self._step).sum(axis=1)
                sound[row] = counts <= faults.SPOILED_SHARE * self._channel.rate_hz
        return sound

    def _gated(self, windows: Floats) -> Bools:
        """The windows that swing further than the gate allows from their own straight line."""
        count = round(_LEVEL_S * self._channel.rate_hz)
        levels = np.einsum("ewls->ewl", sliding(windows, count, count)) / count
        ramp = np.linspace(-1, 1, levels.shape[-1])
        levels -= (levels @ ramp / (ramp @ ramp))[..., None] * ramp
        return np.asarray(np.abs(levels).max(axis=-1) > self._gate_uv)


class SlowWaveActivity:
    """Each epoch's delta power in every EEG lead: `delta_uv2` at the default settings."""

    def __init__(self, setup: Setup) -> None:
        settings = SpectrumSettings()
        self._band_hz = settings.bands.delta
        self._leads = {
            channel.label: (index, EpochWelch(channel, setup, settings), GrowableArray())
            for index in spectrogram.eeg_indices(setup)
            for channel in (setup.channels[index],)
        }

    def feed(self, block: Block) -> None:
        for index, welch, powers in self._leads.values():
            if densities := [density for density, _ in welch.feed(block.signals[index])]:
                weights = spectra.band_weights(welch.frequencies_hz, self._band_hz)
                powers.extend([density @ weights for density in densities])

    def of(self, label: str, epochs: int) -> Floats:
        """One lead's, in µV²; NaN for a lead that has no spectrum."""
        if label not in self._leads:
            return np.full(epochs, math.nan)
        return rounded_uv2(self._leads[label][2].array[:epochs])


def rounded_uv2(powers_uv2: Floats) -> Floats:
    """Band powers as the tables hold them."""
    return np.asarray(powers_uv2, np.float32).astype(float).round(2)
