"""The `spectrum` analyzer: live spectra and maps, and each epoch's spectrum for the morning."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.eeg.epoch_spectra import EpochSpectra
from appliance.analysis.eeg.live_maps import LiveMaps
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.analysis.eeg.spectrogram import STEP_HZ, Spectra, Spectrogram, eeg_indices
from appliance.signals import Block, LiveResult, Setup


class SpectrumAnalyzer:
    """Publishes `spectrum` each second, and `map` where there are enough electrodes."""

    def __init__(self, setup: Setup, settings: SpectrumSettings) -> None:
        self._spectrogram = Spectrogram(setup, settings)
        self._maps = LiveMaps(self._spectrogram.labels, settings)
        self._epochs = EpochSpectra(self._spectrogram.labels, settings.bands)

    def feed(self, block: Block) -> list[LiveResult]:
        seconds = self._spectrogram(block.signals)
        if seconds is None:
            return []
        self._epochs.add(seconds)
        return self._results(seconds) + self._maps(seconds)

    def finish(self) -> AnalyzerOutput:
        return AnalyzerOutput(tables={"spectrum": self._epochs.table()})

    def _results(self, seconds: Spectra) -> list[LiveResult]:
        rows = zip(
            seconds.density.swapaxes(0, 1).astype(np.float32, order="C"),
            seconds.dominant_hz.T.round(2).tolist(),
            seconds.total_power_uv2.T.round(2).tolist(),
            seconds.artifact.T.tolist(),
            strict=True,
        )
        return [
            LiveResult(
                "spectrum",
                float(time_s),
                {
                    "channels": self._spectrogram.labels,
                    "step_hz": STEP_HZ,
                    "dominant_hz": dominant_hz,
                    "total_power_uv2": total,
                    "artifact": artifact,
                },
                density,
            )
            for time_s, (density, dominant_hz, total, artifact) in enumerate(rows, seconds.first_s)
        ]


def build(
    setup: Setup, settings: SpectrumSettings, parts: Collection[str]
) -> SpectrumAnalyzer | None:
    """The monitor, if the recording has EEG."""
    return SpectrumAnalyzer(setup, settings) if eeg_indices(setup) else None
