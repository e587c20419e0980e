"""The `spectrum` table: each epoch's mean spectrum, small enough to keep for the whole night."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from appliance.analysis.eeg import spectra
from appliance.analysis.eeg.band_power import EpochWelch, rounded_uv2
from appliance.analysis.eeg.settings import TOP_HZ, SpectrumSettings
from appliance.analysis.eeg.spectrogram import eeg_indices
from appliance.dsp.growable import GrowableArray
from appliance.schema.spectrum import SpectrumColumns
from appliance.signals import EPOCH_S, Block, Floats, Setup

_STEP_HZ = 0.5
_TABLE_HZ = spectra.frequency_grid(2 * TOP_HZ, _STEP_HZ)
_FLOOR_UV2_HZ = 1e-9


class _ChannelSpectra:
    """One channel's epochs. It keeps the densities as 16-bit decibels, true to 0.02 dB."""

    def __init__(self, index: int, setup: Setup, settings: SpectrumSettings) -> None:
        self.index = index
        self.welch = EpochWelch(setup.channels[index], setup, settings)
        hz = self.welch.frequencies_hz
        powers_hz = [(0.0, TOP_HZ), *settings.bands.all_edges_hz.values()]
        bins_hz = [(max(at - _STEP_HZ / 2, 0), min(at + _STEP_HZ / 2, TOP_HZ)) for at in _TABLE_HZ]
        self._bands = np.column_stack([spectra.band_weights(hz, edges) for edges in powers_hz])
        self._bins = np.column_stack(
            [spectra.band_weights(hz, edges) / np.ptp(edges) for edges in bins_hz]
        )
        self.powers = GrowableArray((len(powers_hz),), np.float32)
        self.decibels = GrowableArray((len(bins_hz),), np.float16)
        self.artifact = GrowableArray((), np.float16)

    def keep(self, epochs: Iterable[tuple[Floats, float]]) -> None:
        for density, artifact in epochs:
            self.powers.extend(density @ self._bands)
            self.decibels.extend(10 * np.log10(density @ self._bins + _FLOOR_UV2_HZ))
            self.artifact.extend(artifact)


class EpochSpectra:
    """Builds the `spectrum` table."""

    def __init__(self, setup: Setup, settings: SpectrumSettings) -> None:
        self._labels = [setup.channels[index].label for index in eeg_indices(setup)]
        self._names = ["total", *settings.bands.all_edges_hz]
        self._channels = [_ChannelSpectra(index, setup, settings) for index in eeg_indices(setup)]

    def feed(self, block: Block) -> None:
        for channel in self._channels:
            channel.keep(channel.welch.feed(block.signals[channel.index]))

    def columns(self) -> SpectrumColumns:
        """One row for each epoch and channel, once the recording has ended."""
        channels = self._channels
        for channel in channels:
            channel.keep(channel.welch.finish())
        epochs = min(len(channel.artifact) for channel in channels)

        def rows(columns: Iterable[Floats]) -> Floats:
            return np.column_stack([column[:epochs] for column in columns]).ravel()

        powers = {
            name: rounded_uv2(rows(channel.powers.array[:, at] for channel in channels))
            for at, name in enumerate(self._names)
        }
        return SpectrumColumns(
            onset_s=np.repeat(np.arange(epochs) * float(EPOCH_S), len(channels)),
            channel=np.tile(np.array(self._labels, object), epochs),
            artifact_pct=(100 * rows(c.artifact.array for c in channels).astype(float)).round(),
            total_power_uv2=powers.pop("total"),
            delta_uv2=powers.pop("delta"),
            theta_uv2=powers.pop("theta"),
            alpha_uv2=powers.pop("alpha"),
            beta_uv2=powers.pop("beta"),
            density_db={
                f"{hz:g}": rows(c.decibels.array[:, at] for c in channels).astype("f4").round(1)
                for at, hz in enumerate(_TABLE_HZ)
            },
            sigma_uv2=powers.pop("sigma"),
            extra_uv2=powers,
        )
