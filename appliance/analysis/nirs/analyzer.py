"""Hemoglobin from light: each second as it passes, and the whole night in the morning."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from appliance.analysis.base import Analyzer, AnalyzerOutput, ScoredRecording, event_result
from appliance.analysis.nirs import beer_lambert, by_stage
from appliance.analysis.nirs.event_average import plain
from appliance.analysis.nirs.motion import EegMotionIndex
from appliance.analysis.nirs.optical_density import (
    EMPTY,
    FLAG_NAMES,
    Flag,
    LightSeconds,
    OpticalDensity,
)
from appliance.analysis.nirs.quality import DELAY_S, Baseline, FlaggedSeconds, QualityFlagger
from appliance.analysis.nirs.settings import NirsSettings
from appliance.analysis.nirs.tables import NirsTables
from appliance.signals import Block, Event, InputError, LiveResult, Optics, Setup

_LONGEST_EVENT_S = 30
"""Longer motion is published in pieces, so that a subscriber hears of it while it lasts."""


def build(setup: Setup, settings: NirsSettings, parts: Collection[str] = ()) -> Analyzer | None:
    if setup.optics is None or not setup.optics.channels:
        return None
    return NirsAnalyzer(setup, setup.optics, settings)


def summarize(scored: ScoredRecording, settings: NirsSettings) -> AnalyzerOutput:
    section = by_stage.sleep_and_blood_flow(scored.tables, scored.stages)
    return AnalyzerOutput(summary={"hemoglobin_sleep": section} if section else {})


class NirsAnalyzer:
    """Publishes `hemoglobin` each second and `motion` events, and keeps the seconds."""

    def __init__(self, setup: Setup, optics: Optics, settings: NirsSettings) -> None:
        if not optics.rate_hz >= 1:
            raise InputError(f"the light has {optics.rate_hz:g} frames a second; record 1 or more")
        description = beer_lambert.describe(optics, settings)
        self._sites = list(beer_lambert.site_rows(optics))
        self._weights = beer_lambert.um_per_log_light(description)
        self._shape = beer_lambert.row_grid(optics).shape
        self._meter = OpticalDensity(optics)
        self._body = EegMotionIndex(setup)
        self._judge = QualityFlagger(self._shape, self._meter.ticks_per_s, self._body)
        self._raw_baseline, self._clean_baseline = Baseline(self._shape), Baseline(self._shape)
        self._archive = NirsTables(description, self._shape)
        self._motion_since: dict[str, int] = {}
        self._next_s = 0

    def feed(self, block: Block) -> list[LiveResult]:
        self._body.feed(block)
        seconds = None if block.light is None else self._meter(block.light)
        return [] if seconds is None else self._publish(self._judge(seconds))

    def finish(self) -> AnalyzerOutput:
        results = self._publish(self._judge(self._silence()))
        results += [self._end_motion(site, self._next_s) for site in list(self._motion_since)]
        findings = self._archive.findings()
        findings.results = results
        return findings

    def _silence(self) -> LightSeconds:
        """Seconds without light, which push the last real ones through the delay."""
        level = np.full((*self._shape, DELAY_S), np.nan)
        ticks = np.repeat(level, self._meter.ticks_per_s, axis=-1)
        flags = np.zeros(level[:, 0].shape, np.uint8)
        return LightSeconds(ticks, ticks, level, level[:, 0], level[:, 0], flags)

    def _publish(self, judged: FlaggedSeconds) -> list[LiveResult]:
        if not judged.flags.size:
            return []
        self._archive.extend(judged)
        columns = self._columns(judged)
        results = []
        moving = (judged.flags & Flag.MOTION.value) > 0
        seconds = zip(*columns.values(), strict=True)
        for index, (values, moves) in enumerate(zip(seconds, moving.sum(axis=0), strict=True)):
            fields = dict(zip(columns, values, strict=False))
            results.append(LiveResult("hemoglobin", float(self._next_s), fields))
            if moves or self._motion_since:
                results += self._follow_motion(moving[:, index].tolist())
            self._next_s += 1
        return results

    def _columns(self, judged: FlaggedSeconds) -> dict[str, Iterable[Any]]:
        good = (judged.flags & (EMPTY | Flag.MOTION.value)) == 0
        raw, clean = (
            (self._weights[..., None] * change[:, None]).sum(axis=2)
            for change in (
                self._raw_baseline(judged.level, good),
                self._clean_baseline(judged.clean, good),
            )
        )
        by_site = {
            "hbo_um": raw[:, 0],
            "hbr_um": raw[:, 1],
            "hbt_um": raw.sum(axis=1),
            "hbo_clean_um": clean[:, 0],
            "hbr_clean_um": clean[:, 1],
            "hbt_clean_um": clean.sum(axis=1),
            "light": judged.light,
            "ambient": judged.ambient,
            "coupling": judged.coupling,
        }
        rows = {name: plain(values) for name, values in by_site.items()}
        rows["flags"] = [map(FLAG_NAMES.__getitem__, flags) for flags in judged.flags.tolist()]
        columns: dict[str, Iterable[Any]] = {
            name: zip(*sites, strict=True) for name, sites in rows.items()
        }
        columns["sites"] = [self._sites] * judged.flags.shape[1]
        best = np.where(np.isnan(judged.pulse_bpm), -np.inf, judged.coupling).argmax(axis=0)
        columns["pulse_bpm"] = plain(judged.pulse_bpm[best, np.arange(len(best))], 1)
        return columns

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
