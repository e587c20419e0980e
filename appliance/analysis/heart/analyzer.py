"""The analyzer of heart and breathing."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from appliance.analysis.base import Analyzer, AnalyzerOutput, ScoredRecording
from appliance.analysis.heart import by_stage
from appliance.analysis.heart.apnea import ApneaSeries
from appliance.analysis.heart.detector import LONGEST_DELAY_S, Beat, BeatSources
from appliance.analysis.heart.hrv import WINDOW_S
from appliance.analysis.heart.rr import RRSeries
from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.respiration import indices
from appliance.analysis.respiration.breathing import BreathSeries
from appliance.analysis.respiration.disturbances import Disturbances
from appliance.schema.events import EventColumns
from appliance.schema.heart import BeatColumns, HeartEpochColumns, HeartSection, HrvColumns
from appliance.signals import EPOCH_S, Block, Floats, Kind, LiveResult, Setup

_WINDOW_DELAY_S = LONGEST_DELAY_S + 0.25
_BREATH_KINDS = (Kind.BREATH, Kind.ABDOMEN, Kind.AIRFLOW, Kind.SPO2, Kind.ECG, Kind.EEG)


def build(
    setup: Setup, settings: HeartSettings, parts: Collection[str] = ("heart", "breath")
) -> Analyzer | None:
    """The analyzer, or None if the recording has no signal for the parts that are wanted."""
    sources = BeatSources(setup, settings.detector)
    heart = "heart" in parts and (sources.usable or bool(setup.indices(Kind.ECG)))
    breath = "breath" in parts and any(map(setup.indices, _BREATH_KINDS))
    return HeartAnalyzer(setup, settings, sources, heart, breath) if heart or breath else None


class HeartAnalyzer:
    """Publishes `heart`, `apnea` and `breath`. Breathing needs beats, so they are always found."""

    def __init__(
        self, setup: Setup, settings: HeartSettings, sources: BeatSources, heart: bool, breath: bool
    ) -> None:
        self._setup, self._settings, self._sources, self._heart = setup, settings, sources, heart
        self._series = RRSeries()
        self._breathing = BreathSeries(setup, settings, self._series.interval_s) if breath else None
        self._disturbances = Disturbances(setup) if breath else None
        self._apnea = ApneaSeries()
        self._window_end_s = WINDOW_S
        self._samples = 0

    def feed(self, block: Block) -> list[LiveResult]:
        self._sources.feed(block)
        now_s = self._clock_s(block)
        beats, results = self._follow_heart(now_s, now_s - _WINDOW_DELAY_S)
        if self._breathing:
            results += self._breathing.feed(block, beats, now_s)
        if self._disturbances:
            self._disturbances.feed(block)
        if self._heart:
            results += self._apnea.until(now_s - _WINDOW_DELAY_S)
        return results

    def finish(self) -> AnalyzerOutput:
        self._sources.finish()
        end_s = self._clock_s(Block())
        beats, results = self._follow_heart(math.inf, end_s + 1e-6)
        output = self._heart_output(end_s) if self._heart else AnalyzerOutput.of()
        output.results = results
        if self._heart:
            minutes, due = self._apnea.finish(end_s)
            output.add(minutes)
            output.results += due
        if self._breathing:
            breaths = self._breathing.finish(beats, end_s)
            output.add(*breaths.parts)
            output.warnings += breaths.warnings
            output.results += breaths.results
        if self._disturbances:
            found = self._disturbances.finish(end_s, EventColumns.read(output.tables))
            output.add(*found.parts)
            output.warnings += found.warnings
        return output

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
            if self._heart:
                self._apnea.append(beat.time_s, beat.typical)
            results.append(self._series.append(beat))
        results += self._windows(closed_s)
        return beats, results if self._heart else []

    def _windows(self, closed_s: float) -> list[LiveResult]:
        results = []
        while self._heart and self._window_end_s < closed_s:
            results += self._series.window(self._window_end_s)
            self._window_end_s += EPOCH_S
        return results

    def _heart_output(self, end_s: float) -> AnalyzerOutput:
        detector = self._settings.detector if self._sources.has_ecg else None
        output = self._series.output(end_s + 1e-6, detector)
        heart = HeartSection.read(output.summary)
        if self._setup.indices(Kind.ECG) and not self._sources.has_ecg:
            output.warnings.append("the ECG is sampled too slowly to show heartbeats")
        elif heart and heart.mean_bpm is None:
            output.warnings.append(
                "no heart rate was found; check the ECG electrodes or the optical probe"
            )
        return output


def analyze_beats(times_s: Floats, settings: HeartSettings) -> AnalyzerOutput:
    """The heart's tables from beat times alone. The epoch of the last beat is the last one."""
    times_s = np.unique(times_s[np.isfinite(times_s)])
    series, apnea = RRSeries(), ApneaSeries()
    for time_s in times_s.tolist():
        apnea.append(time_s)
        series.append(Beat(time_s, "table"))
    duration_s = math.ceil(times_s.max(initial=0.0) / EPOCH_S) * EPOCH_S
    for end_s in range(WINDOW_S, duration_s + 1, EPOCH_S):
        series.window(end_s)
    output = series.output(duration_s)
    output.add(apnea.finish(duration_s)[0])
    if not np.isfinite(HrvColumns.read(output.tables).mean_ms).any():
        output.warnings.append("there are too few beats for variability, which takes 5 minutes")
    return output


def summarize(scored: ScoredRecording, settings: HeartSettings) -> AnalyzerOutput:
    """What depends on the stages: disturbed breathing, and variability by stage."""
    return AnalyzerOutput.of(*_heart_by_stage(scored).parts, *indices.summarize(scored).parts)


def _heart_by_stage(scored: ScoredRecording) -> AnalyzerOutput:
    """The section `heart_sleep`, if some epoch has both a stage and variability."""
    hrv, epochs = HrvColumns.read(scored.tables), HeartEpochColumns.read(scored.tables)
    section = by_stage.hrv_by_stage(hrv, by_stage.stage_numbers(scored.stages, hrv.onset_s))
    if not section.epochs:
        return AnalyzerOutput.of()
    beats = BeatColumns.read(scored.tables)
    section.by_stage, section.by_aasm_stage = by_stage.within_stages(beats, hrv, scored.stages)
    numbers, calls = by_stage.stage_numbers(scored.stages, epochs.onset_s), epochs.heart_stage
    both = (numbers >= 0) & ((calls == "W") | (calls == "S"))
    section.heart_stage = by_stage.agreement(numbers[both] == 0, calls[both] == "W")
    return AnalyzerOutput.of(section)
