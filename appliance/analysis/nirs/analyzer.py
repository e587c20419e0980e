"""The fNIRS analyzer: hemoglobin each second, and its tables when the recording ends."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from appliance.analysis.base import Analyzer, AnalyzerOutput, ScoredRecording, event_result
from appliance.analysis.nirs import beer_lambert, by_stage, repair_warnings
from appliance.analysis.nirs.around_events import hemoglobin_around_events
from appliance.analysis.nirs.event_average import rounded
from appliance.analysis.nirs.motion import EegMotionIndex, oxygenation_axes
from appliance.analysis.nirs.optical_density import (
    EMPTY,
    FLAG_NAMES,
    LightQuality,
    OpticalDensity,
)
from appliance.analysis.nirs.quality import Baseline, FlaggedSeconds, QualityFlagger
from appliance.analysis.nirs.settings import NirsSettings
from appliance.analysis.nirs.short_channels import short_sites
from appliance.analysis.nirs.tables import NirsTables
from appliance.schema.hemoglobin import HemoglobinColumns, HemoglobinMessage, HemoglobinSection
from appliance.schema.spectrum import SpectrumColumns
from appliance.signals import Block, Event, Floats, InputError, LiveResult, Optics, Setup

_LONGEST_EVENT_S = 30
"""Longer motion is published in pieces, so that a subscriber hears of it while it lasts."""


def build(setup: Setup, settings: NirsSettings, parts: Collection[str] = ()) -> Analyzer | None:
    """The analyzer, or None for a recording without light."""
    if setup.optics is None or not setup.optics.channels:
        return None
    return NirsAnalyzer(setup, setup.optics, settings)


def summarize(scored: ScoredRecording, settings: NirsSettings) -> AnalyzerOutput:
    """Hemoglobin by stage and around events, and whether motion repair outweighs either."""
    table, made = HemoglobinColumns.read(scored.tables), HemoglobinSection.read(scored.summary)
    short = short_sites(made.constants) if made else []
    output = AnalyzerOutput()
    stages = by_stage.hemoglobin_by_stage(
        table, scored.stages, SpectrumColumns.read(scored.tables), short
    )
    if stages:
        output.add(stages)
        output.warnings += repair_warnings.for_stages(made, stages) if made else []
    if around := hemoglobin_around_events(table, scored, short):
        output.add(*around)
        output.warnings += repair_warnings.for_events(around[1])
    return output


class NirsAnalyzer:
    """Publishes `hemoglobin` each second and `motion` events, and keeps the seconds."""

    def __init__(self, setup: Setup, optics: Optics, settings: NirsSettings) -> None:
        if not optics.rate_hz >= 1:
            raise InputError(f"the light has {optics.rate_hz:g} frames a second; record 1 or more")
        constants = beer_lambert.optical_constants(optics, settings)
        self._sites = list(beer_lambert.site_rows(optics))
        self._weights = beer_lambert.um_per_log_light(constants)
        self._shape = beer_lambert.row_grid(optics).shape
        self._density = OpticalDensity(optics)
        self._eeg_motion = EegMotionIndex(setup)
        bins_per_s = self._density.bins_per_s
        axes = oxygenation_axes(self._weights, bins_per_s)
        self._flagger = QualityFlagger(self._shape, bins_per_s, self._eeg_motion, axes)
        self._raw_baseline, self._clean_baseline = Baseline(self._shape), Baseline(self._shape)
        self._tables = NirsTables(constants, self._shape, axes)
        self._motion_since: dict[str, int] = {}
        self._next_s = 0

    def feed(self, block: Block) -> list[LiveResult]:
        self._eeg_motion.feed(block)
        seconds = None if block.light is None else self._density(block.light)
        return [] if seconds is None else self._publish(self._flagger(seconds))

    def finish(self) -> AnalyzerOutput:
        results = self._publish(self._flagger.finish())
        results += [self._end_motion(site, self._next_s) for site in list(self._motion_since)]
        output = self._tables.output()
        output.results = results
        return output

    def _publish(self, flagged: FlaggedSeconds) -> list[LiveResult]:
        if not flagged.flags.size:
            return []
        self._tables.extend(flagged)
        results = []
        moving = (flagged.flags & LightQuality.MOTION.value) > 0
        seconds = zip(self._messages(flagged), moving.sum(axis=0), strict=True)
        for index, (message, moves) in enumerate(seconds):
            results.append(message.at(float(self._next_s)))
            if moves or self._motion_since:
                results += self._follow_motion(moving[:, index].tolist())
            self._next_s += 1
        return results

    def _messages(self, flagged: FlaggedSeconds) -> Iterator[HemoglobinMessage]:
        good = (flagged.flags & (EMPTY | LightQuality.MOTION.value)) == 0
        raw, clean = (
            (self._weights[..., None] * change[:, None]).sum(axis=2)
            for change in (
                self._raw_baseline(flagged.level, good),
                self._clean_baseline(flagged.clean, good),
            )
        )
        best = np.where(np.isnan(flagged.pulse_bpm), -np.inf, flagged.coupling).argmax(axis=0)
        hbo, hbr, hbt, hbo_clean, hbr_clean, hbt_clean = (
            _by_second(values)
            for trace in (raw, clean)
            for values in (trace[:, 0], trace[:, 1], trace.sum(axis=1))
        )
        light, ambient, coupling = (
            _by_second(values) for values in (flagged.light, flagged.ambient, flagged.coupling)
        )
        pulse_bpm = rounded(flagged.pulse_bpm[best, np.arange(len(best))], 1)
        for second, flags in enumerate(flagged.flags.T.tolist()):
            yield HemoglobinMessage(
                hbo_um=hbo[second],
                hbr_um=hbr[second],
                hbt_um=hbt[second],
                hbo_clean_um=hbo_clean[second],
                hbr_clean_um=hbr_clean[second],
                hbt_clean_um=hbt_clean[second],
                light=light[second],
                ambient=ambient[second],
                coupling=coupling[second],
                flags=tuple(FLAG_NAMES[value] for value in flags),
                sites=self._sites,
                pulse_bpm=pulse_bpm[second],
            )

    def _follow_motion(self, moving_sites: list[bool]) -> list[LiveResult]:
        ended = []
        for site, moving in zip(self._sites, moving_sites, strict=True):
            since_s = self._motion_since.get(site)
            if since_s is not None and (not moving or self._next_s - since_s >= _LONGEST_EVENT_S):
                ended.append(self._end_motion(site, self._next_s))
            if moving:
                self._motion_since.setdefault(site, self._next_s)
        return ended

    def _end_motion(self, site: str, end_s: int) -> LiveResult:
        onset_s = self._motion_since.pop(site)
        return event_result(Event(float(onset_s), float(end_s - onset_s), "motion", site))


def _by_second(values: Floats) -> list[tuple[float | None, ...]]:
    """An array of sites by seconds as one tuple of rounded values for each second."""
    return list(zip(*rounded(values), strict=True))
