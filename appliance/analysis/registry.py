"""The table of analyzers.

Each row names a module with two functions, which is imported only when it is needed:

    build(setup, settings, parts) -> Analyzer | None    None if the recording has nothing for it
    summarize(scored, settings) -> Findings             whatever depends on the stages; optional
"""

from __future__ import annotations

import importlib
from collections.abc import Collection
from dataclasses import dataclass

import msgspec

from appliance.analysis.base import Analyzer, AnalyzerOutput, ScoredRecording
from appliance.analysis.eeg.settings import QualitySettings, SpectrumSettings
from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.nirs.settings import NirsSettings
from appliance.analysis.staging.settings import SleepSettings
from appliance.signals import Settings, Setup


class AnalysisSettings(Settings, frozen=True):
    """One section for each analyzer, under the analyzer's name."""

    sleep: SleepSettings = msgspec.field(default_factory=SleepSettings)
    quality: QualitySettings = msgspec.field(default_factory=QualitySettings)
    spectrum: SpectrumSettings = msgspec.field(default_factory=SpectrumSettings)
    nirs: NirsSettings = msgspec.field(default_factory=NirsSettings)
    heart: HeartSettings = msgspec.field(default_factory=HeartSettings)


@dataclass(frozen=True)
class AnalyzerSpec:
    """An analyzer, and the parts of `analyze --only` that it serves."""

    name: str
    module: str
    parts: tuple[str, ...]

    def build(
        self, setup: Setup, settings: AnalysisSettings, parts: Collection[str]
    ) -> Analyzer | None:
        wanted = frozenset(self.parts).intersection(parts)
        if not wanted:
            return None
        build = importlib.import_module(self.module).build
        analyzer: Analyzer | None = build(setup, getattr(settings, self.name), wanted)
        return analyzer

    def summarize(self, scored: ScoredRecording, settings: AnalysisSettings) -> AnalyzerOutput:
        summarize = getattr(importlib.import_module(self.module), "summarize", None)
        return summarize(scored, getattr(settings, self.name)) if summarize else AnalyzerOutput()


ANALYZERS = (
    AnalyzerSpec("sleep", "appliance.analysis.staging.analyzer", ("stages", "events")),
    AnalyzerSpec("quality", "appliance.analysis.quality.analyzer", ("quality",)),
    AnalyzerSpec("spectrum", "appliance.analysis.eeg.spectrum_analyzer", ("spectrum",)),
    AnalyzerSpec("nirs", "appliance.analysis.nirs.analyzer", ("nirs",)),
    AnalyzerSpec("heart", "appliance.analysis.heart.analyzer", ("heart", "breath")),
)
PARTS = tuple(part for entry in ANALYZERS for part in entry.parts)
