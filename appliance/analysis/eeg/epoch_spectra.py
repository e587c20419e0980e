"""The `spectrum` table: each epoch's mean spectrum, small enough to keep for the whole night."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from appliance.analysis.eeg import spectra
from appliance.analysis.eeg.settings import TOP_HZ, Bands
from appliance.analysis.eeg.spectrogram import FREQUENCIES_HZ, Spectra
from appliance.dsp.growable import GrowableArray
from appliance.schema.spectrum import SpectrumColumns
from appliance.signals import EPOCH_S, Floats

_STEP_HZ = 0.5
_TABLE_HZ = spectra.frequency_grid(2 * TOP_HZ, _STEP_HZ)
_FLOOR_UV2_HZ = 1e-9


class SpectrumAverager:
    """Means of the seconds without artifact, over consecutive periods."""

    def __init__(self, channels: int, period_s: int) -> None:
        self._period_s = period_s
        self._sum = np.zeros((channels, len(FREQUENCIES_HZ)))
        self._clean_s = np.zeros(channels)
        self._held_s = 0

    def feed(self, seconds: Spectra) -> list[tuple[Floats, Floats]]:
        """For each period that is now complete, the mean density and the share of artifact."""
        clean = ~seconds.artifact
        density = seconds.density if clean.all() else np.where(clean[..., None], seconds.density, 0)
        periods, start = [], 0
        while start < clean.shape[1]:
            stop = min(clean.shape[1], start + self._period_s - self._held_s)
            self._sum += density[:, start:stop].sum(axis=1)
            self._clean_s += clean[:, start:stop].sum(axis=1)
            self._held_s += stop - start
            start = stop
            if self._held_s == self._period_s:
                periods += self.flush()
        return periods

    def flush(self) -> list[tuple[Floats, Floats]]:
        """The period that has begun, if any."""
        if self._held_s == 0:
            return []
        mean = self._sum / np.where(self._clean_s > 0, self._clean_s, np.nan)[:, None]
        artifact = 1 - self._clean_s / self._held_s
        self._sum[:] = self._clean_s[:] = self._held_s = 0
        return [(mean, artifact)]


class EpochSpectra:
    """Builds the `spectrum` table. It keeps decibels as 16-bit floats, true to 0.02 dB."""

    def __init__(self, labels: Sequence[str], bands: Bands) -> None:
        self._labels = labels
        self._averager = SpectrumAverager(len(labels), EPOCH_S)
        powers_hz = [(0.0, TOP_HZ), bands.delta, bands.theta, bands.alpha, bands.beta]
        bins_hz = [(max(hz - _STEP_HZ / 2, 0), min(hz + _STEP_HZ / 2, TOP_HZ)) for hz in _TABLE_HZ]
        self._weights = np.column_stack(
            [spectra.band_weights(FREQUENCIES_HZ, edges) for edges in powers_hz]
            + [spectra.band_weights(FREQUENCIES_HZ, edges) / np.ptp(edges) for edges in bins_hz]
        )
        self._decibels = GrowableArray((self._weights.shape[1],), np.float16)
        self._artifact = GrowableArray((), np.float16)

    def feed(self, seconds: Spectra) -> None:
        self._keep(self._averager.feed(seconds))

    def _keep(self, epochs: list[tuple[Floats, Floats]]) -> None:
        if epochs:
            density, artifact = map(np.concatenate, zip(*epochs, strict=True))
            self._decibels.extend(10 * np.log10(density @ self._weights + _FLOOR_UV2_HZ))
            self._artifact.extend(artifact)

    def columns(self) -> SpectrumColumns:
        """One row for each epoch and channel, once the recording has ended."""
        self._keep(self._averager.flush())
        epochs = len(self._artifact) // len(self._labels)
        stored = self._decibels.array.T
        powers_db, densities_db = np.split(stored, [len(stored) - len(_TABLE_HZ)])
        total, delta, theta, alpha, beta = (
            (10 ** (column.astype(float) / 10)).round(2) for column in powers_db
        )
        return SpectrumColumns(
            onset_s=np.repeat(np.arange(epochs) * float(EPOCH_S), len(self._labels)),
            channel=np.tile(np.array(self._labels, object), epochs),
            artifact_pct=(100 * self._artifact.array.astype(float)).round(),
            total_power_uv2=total,
            delta_uv2=delta,
            theta_uv2=theta,
            alpha_uv2=alpha,
            beta_uv2=beta,
            density_db={
                f"{hz:g}": column.astype(np.float32).round(1)
                for hz, column in zip(_TABLE_HZ, densities_db, strict=True)
            },
        )
