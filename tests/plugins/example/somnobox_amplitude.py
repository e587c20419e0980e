"""The peak-to-peak amplitude of the first EEG channel, in each epoch and by stage."""

from typing import ClassVar

import numpy as np
from somnobox import plugin


class AmplitudeSettings(plugin.Settings, frozen=True):
    large_uv: float = 150.0

    def __post_init__(self):
        if not self.large_uv > 0:
            raise ValueError("large_uv must be above 0")


class AmplitudeMessage(plugin.TopicMessage, frozen=True):
    topic: ClassVar = plugin.plugin_topic("amplitude", rate="1 in 30 s")

    amplitude_uv: float | None


class AmplitudeColumns(plugin.Columns):
    table: ClassVar = "amplitude"

    epoch: plugin.Integers
    amplitude_uv: plugin.Floats
    is_large: plugin.Bools


class AmplitudeSection(plugin.Section):
    section: ClassVar = "amplitude"

    median_uv: dict[str, float]


class AmplitudeAnalyzer:
    def __init__(self, index, rate_hz, settings):
        self.index, self.settings = index, settings
        self.epochs = plugin.Windows.of_seconds(rate_hz, plugin.EPOCH_S, plugin.EPOCH_S)
        self.amplitudes_uv = []

    def feed(self, block):
        results = []
        for samples in self.epochs(block.signals[self.index]):
            onset_s = len(self.amplitudes_uv) * plugin.EPOCH_S
            self.amplitudes_uv.append(np.ptp(samples))  # NaN if any sample is missing.
            results.append(AmplitudeMessage(self.amplitudes_uv[-1]).at(onset_s))
        return results

    def finish(self):
        values = np.array(self.amplitudes_uv)
        is_large = values > self.settings.large_uv
        return plugin.AnalyzerOutput.of(AmplitudeColumns(np.arange(len(values)), values, is_large))


def build(setup, settings, parts):
    eeg = setup.indices(plugin.Kind.EEG)
    return AmplitudeAnalyzer(eeg[0], setup.channels[eeg[0]].rate_hz, settings) if eeg else None


def summarize(scored, settings):
    by_stage = {}
    amplitudes_uv = AmplitudeColumns.read(scored.tables).amplitude_uv
    for stage, amplitude_uv in zip(scored.stages, amplitudes_uv, strict=False):
        if stage != plugin.Stage.UNKNOWN and np.isfinite(amplitude_uv):
            by_stage.setdefault(stage.value, []).append(amplitude_uv)
    medians = {stage: np.median(values) for stage, values in by_stage.items()}
    return plugin.AnalyzerOutput.of(AmplitudeSection(medians))


def report(scored, settings):
    medians = AmplitudeSection.read(scored.summary).median_uv
    rows = [(stage, f"{median_uv:.0f}") for stage, median_uv in medians.items()]
    table = plugin.html.table(("Stage", "Median, µV"), rows)
    return plugin.html.section("amplitude", "EEG amplitude", table)
