"""Heart and breathing: the catalog's entry."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from appliance.analysis.base import Analyzer, AnalyzerOutput, ScoredRecording
from appliance.analysis.heart import by_stage
from appliance.analysis.heart.detector import Beat
from appliance.analysis.heart.hrv import WINDOW_S
from appliance.analysis.heart.rr import RRSeries
from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.heart.sources import LONGEST_DELAY_S, BeatSources
from appliance.analysis.respiration.breathing import Breathing
from appliance.signals import EPOCH_S, Block, Floats, Kind, LiveResult, Setup

_WINDOW_DELAY_S = LONGEST_DELAY_S + 0.25


def build(
    setup: Setup, settings: HeartSettings, parts: Collection[str] = ("heart", "breath")
) -> Analyzer | None:
    sources = BeatSources(setup, settings.detector)
    heart = "heart" in parts and (sources.usable or bool(setup.indices(Kind.ECG)))
    breath = "breath" in parts and any(map(setup.indices, (Kind.BREATH, Kind.ECG, Kind.EEG)))
    return HeartAnalyzer(setup, settings, sources, heart, breath) if heart or breath else None


class HeartAnalyzer:
    """Publishes `heart` and `breath`. Breathing needs the beats, so they are always found."""

    def __init__(
        self, setup: Setup, settings: HeartSettings, sources: BeatSources, heart: bool, breath: bool
    ) -> None:
        self._setup, self._settings, self._sources, self._heart = setup, settings, sources, heart
        self._rhythm = RRSeries()
        self._breathing = Breathing(setup, settings, self._rhythm.interval_s) if breath else None
        self._window_end_s = WINDOW_S
        self._samples = 0

    def feed(self, block: Block) -> list[LiveResult]:
        self._sources.feed(block)
        now_s = self._clock_s(block)
        beats, results = self._follow_heart(now_s, now_s - _WINDOW_DELAY_S)
        if self._breathing:
            results += self._breathing.feed(block, beats, now_s)
        return results

    def finish(self) -> AnalyzerOutput:
        self._sources.finish()
        end_s = self._clock_s(Block())
        beats, results = self._follow_heart(math.inf, end_s + 1e-6)
        findings = self._heart_findings(end_s) if self._heart else AnalyzerOutput()
        findings.results = results
        if self._breathing:
            breaths = self._breathing.finish(beats, end_s)
            findings.tables |= breaths.tables
            findings.summary |= breaths.summary
            findings.warnings += breaths.warnings
            findings.results += breaths.results
        return findings

    def _clock_s(self, block: Block) -> float:
        """The time fed so far, by the fastest channel."""
        rates_hz = [channel.rate_hz for channel in self._setup.channels]
        if rates_hz:
            self._samples += len(block.signals[np.argmax(rates_hz)]) if block.signals else 0
            return self._samples / max(rates_hz)
        self._samples += block.light.lit.shape[-1] if block.light else 0
        return self._samples / self._setup.optics.rate_hz if self._setup.optics else 0.0

    def _follow_heart(self, now_s: float, closed_s: float) -> tuple[list[Beat], list[LiveResult]]:
        """The beats due by now, and their messages among those of the windows that have closed."""
        beats, results = [], []
        for due_s, beat in self._sources.until(now_s):
            if due_s - _WINDOW_DELAY_S > self._window_end_s:
                results += self._windows(min(due_s - _WINDOW_DELAY_S, closed_s))
            beats.append(beat)
            results.append(self._rhythm.add(beat))
        results += self._windows(closed_s)
        return beats, results if self._heart else []

    def _windows(self, closed_s: float) -> list[LiveResult]:
        results = []
        while self._heart and self._window_end_s < closed_s:
            results += self._rhythm.window(self._window_end_s)
            self._window_end_s += EPOCH_S
        return results

    def _heart_findings(self, end_s: float) -> AnalyzerOutput:
        findings = self._rhythm.findings(end_s + 1e-6)
        summary = findings.summary["heart"]
        summary["detector"] = self._settings.detector if self._sources.has_ecg else None
        if self._setup.indices(Kind.ECG) and not self._sources.has_ecg:
            findings.warnings.append("the ECG is sampled too slowly to show heartbeats")
        elif summary["mean_bpm"] is None:
            findings.warnings.append(
                "no heart rate was found; check the ECG electrodes or the optical probe"
            )
        return findings


def analyze_beats(times_s: Floats, settings: HeartSettings) -> AnalyzerOutput:
    """The heart's tables from beat times alone. The epoch of the last beat is the last one."""
    times_s = np.unique(times_s[np.isfinite(times_s)])
    rhythm = RRSeries()
    for time_s in times_s.tolist():
        rhythm.add(Beat(time_s, "table"))
    duration_s = math.ceil(times_s.max(initial=0.0) / EPOCH_S) * EPOCH_S
    for end_s in range(WINDOW_S, duration_s + 1, EPOCH_S):
        rhythm.window(end_s)
    findings = rhythm.findings(duration_s)
    findings.summary["heart"]["detector"] = None
    if not np.isfinite(findings.tables["hrv"]["mean_ms"]).any():
        findings.warnings.append("there are too few beats for variability, which takes 5 minutes")
    return findings


def summarize(scored: ScoredRecording, settings: HeartSettings) -> AnalyzerOutput:
    """How the heart went with the stages."""
    hrv, epochs = scored.tables.get("hrv"), scored.tables.get("epochs", {})
    if not hrv:
        return AnalyzerOutput()
    tables = by_stage.feature_tables(hrv, by_stage.stage_numbers(scored.stages, hrv["onset_s"]))
    if not tables["epochs"]:
        return AnalyzerOutput()
    if "heart_stage" in epochs:
        numbers = by_stage.stage_numbers(scored.stages, epochs["onset_s"])
        calls = epochs["heart_stage"]
        both = (numbers >= 0) & ((calls == "W") | (calls == "S"))
        agreement = by_stage.agreement(numbers[both] == 0, calls[both] == "W")
        tables["heart_stage"] = {"epochs": int(both.sum()), **agreement}
    return AnalyzerOutput(summary={"heart_sleep": tables})
