"""The `spectrum` analyzer: live spectra and maps, and each epoch's mean spectrum."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Sequence

import numpy as np

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.eeg import electrodes, scalp, spectra
from appliance.analysis.eeg.epoch_spectra import EpochSpectra
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.analysis.eeg.spectrogram import (
    FREQUENCIES_HZ,
    STEP_HZ,
    SecondSpectra,
    Spectrogram,
    eeg_indices,
)
from appliance.schema.spectrum import MapMessage, SpectrumMessage
from appliance.signals import Block, Floats, LiveResult, Setup

_LEAST_ELECTRODES = scalp.WORKING_SHARE * scalp.SPECTRAL_ELECTRODES
"""As many as the 16-channel board has on the scalp beside eyes, chin, heart and breathing."""


class SpectrumAnalyzer:
    """Publishes `spectrum` each second, and `map` where there are enough electrodes."""

    def __init__(self, setup: Setup, settings: SpectrumSettings) -> None:
        self._spectrogram = Spectrogram(setup, settings)
        self._maps = LiveMaps(self._spectrogram.labels, settings)
        self._epochs = EpochSpectra(setup, settings)

    def feed(self, block: Block) -> list[LiveResult]:
        self._epochs.feed(block)
        seconds = self._spectrogram(block.signals)
        if seconds is None:
            return []
        return self._results(seconds) + self._maps(seconds)

    def finish(self) -> AnalyzerOutput:
        return AnalyzerOutput.of(self._epochs.columns())

    def _results(self, seconds: SecondSpectra) -> list[LiveResult]:
        rows = zip(
            seconds.density.swapaxes(0, 1).astype(np.float32, order="C"),
            seconds.dominant_hz.T.round(2).tolist(),
            seconds.total_power_uv2.T.round(2).tolist(),
            seconds.artifact.T.tolist(),
            strict=True,
        )
        labels = self._spectrogram.labels
        return [
            SpectrumMessage(labels, STEP_HZ, dominant_hz, total, artifact).at(
                float(time_s), density
            )
            for time_s, (density, dominant_hz, total, artifact) in enumerate(rows, seconds.first_s)
        ]


class LiveMaps:
    """Maps of the last seconds' mean power. It gives none while too few electrodes work."""

    def __init__(self, labels: Sequence[str], settings: SpectrumSettings) -> None:
        self._placed = electrodes.place(labels)
        self._settings = settings
        self._bands = settings.bands.edges_hz
        self._weights = np.column_stack(
            [spectra.band_weights(FREQUENCIES_HZ, edges) for edges in self._bands.values()]
        )
        self._recent: deque[Floats] = deque(maxlen=settings.map_average_s)
        self._mapper: scalp.Mapper | None = None

    def __call__(self, seconds: SecondSpectra) -> list[LiveResult]:
        if len(self._placed) < _LEAST_ELECTRODES:
            return []
        power = seconds.density @ self._weights
        power[seconds.artifact] = np.nan
        results = []
        for end_s, second in enumerate(power[list(self._placed)].T.swapaxes(0, 1), 1):
            self._recent.append(second.copy())
            if (seconds.first_s + end_s) % self._settings.map_every_s == 0:
                results += self._draw(seconds.first_s + end_s)
        return results

    def _draw(self, end_s: int) -> list[LiveResult]:
        recent = np.array(self._recent)
        clean_s = np.isfinite(recent[:, 0]).sum(axis=0)
        working = 2 * clean_s >= len(recent)
        if working.sum() < _LEAST_ELECTRODES:
            return []
        names = [name for name, works in zip(self._placed.values(), working, strict=True) if works]
        if self._mapper is None or self._mapper.names != names:
            self._mapper = scalp.Mapper(names, self._settings.map_interpolation)
        power = np.nansum(recent, axis=0)[:, working] / clean_s[working]
        message = MapMessage(
            duration_s=len(recent),
            bands=list(self._bands),
            size=scalp.SIZE,
            electrodes=names,
            left_out=[name for name in self._placed.values() if name not in names],
            power_uv2=power.round(3).tolist(),
        )
        # A spline can undershoot, but a power cannot.
        maps = np.maximum(self._mapper(power), 0).reshape(len(power), -1)
        return [message.at(float(end_s - len(recent)), maps.astype(np.float32))]


def build(
    setup: Setup, settings: SpectrumSettings, parts: Collection[str]
) -> SpectrumAnalyzer | None:
    """The analyzer, if the recording has EEG."""
    return SpectrumAnalyzer(setup, settings) if eeg_indices(setup) else None
