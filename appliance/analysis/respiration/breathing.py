"""Breaths from the belt or else the ECG, with their relaxation indices, messages and table."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from appliance.analysis.base import AnalyzerOutput, event_result
from appliance.analysis.eeg.electrodes import POSITIONS, electrode_name
from appliance.analysis.heart.detector import Beat
from appliance.analysis.heart.reorder_buffer import ReorderBuffer
from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.respiration import alpha, relaxation
from appliance.analysis.respiration.detector import Breath, BreathDetector, Found, Lost, Pause
from appliance.analysis.respiration.edr import DerivedBreaths
from appliance.analysis.table_builder import ColumnsBuilder
from appliance.dsp.growable import GrowableArray
from appliance.dsp.nanstats import common_source, of_known, plain, ratio
from appliance.schema.events import EventColumns
from appliance.schema.respiration import (
    BreathColumns,
    BreathMessage,
    BreathSection,
    CalmMessage,
    CalmSection,
    PauseMessage,
)
from appliance.signals import Block, Event, Kind, LiveResult, Setup

LEAST_BELT_HZ = 1.0
_BELT_WORDS = re.compile(r"belt|thor|chest|abd|rib|effort", re.IGNORECASE)
_COMPUTED_WORDS = re.compile(r"sum|flow", re.IGNORECASE)
_SOURCES = ("belt", "ecg")
_BELT_FIRST_S = 8.0
"""A breath from the ECG waits this long, in case the belt has the same one."""


class _BreathRow(NamedTuple):
    """The columns of `BreathColumns` that are known live."""

    onset_s: float
    peak_s: float
    duration_s: float
    inspiration_s: float
    expiration_s: float
    equivalence_pct: float
    pulse_ratio: float
    weighted_sum: float
    even_run: float
    alpha_rate: float = math.nan
    ssr: float = math.nan


class _EegMinute(NamedTuple):
    """The minute of EEG that starts with the breath in a row."""

    row: int


class BreathSeries:
    """A recording's breaths. `interval_s` gives the mean time between heartbeats in a span."""

    def __init__(
        self, setup: Setup, settings: HeartSettings, interval_s: Callable[[float, float], float]
    ) -> None:
        self._setup, self._settings, self._interval_s = setup, settings, interval_s
        belt, eeg = belt_row(setup), calm_row(setup, settings.calm_channel)
        self._belt_row, self._eeg_row = belt or 0, eeg or 0
        self._belt = None if belt is None else BreathDetector(setup.channels[belt].rate_hz)
        self._alpha = None if eeg is None else alpha.AlphaMeter(setup.channels[eeg].rate_hz)
        wait_s = _BELT_FIRST_S - 1 if self._belt else 0.0
        self._derived = DerivedBreaths(wait_s) if setup.indices(Kind.ECG) else None
        self._due: ReorderBuffer[tuple[str, Breath | Pause | Lost | _EegMinute]] = ReorderBuffer()
        self._rows = GrowableArray((len(_BreathRow._fields),))
        self._sources = GrowableArray(dtype=np.uint8)
        self._pauses = ColumnsBuilder(EventColumns)
        self._belt_until_s = self._last_end_s = self._last_peak_s = -math.inf
        self._even = 0

    def feed(self, block: Block, beats: Sequence[Beat], now_s: float) -> list[LiveResult]:
        if self._belt:
            samples = block.signals[self._belt_row]
            self._schedule(
                "belt", self._belt.feed(-samples if self._settings.invert_belt else samples)
            )
        if self._derived:
            self._schedule("ecg", self._derived.feed(beats, now_s))
        if self._alpha:
            self._alpha.feed(block.signals[self._eeg_row])
        return self._publish(now_s)

    def finish(self, beats: Sequence[Beat], end_s: float) -> AnalyzerOutput:
        if self._belt:
            self._schedule("belt", self._belt.finish())
        if self._derived:
            self._schedule("ecg", self._derived.finish(beats, end_s))
        if self._alpha:
            self._alpha.finish()
        output = AnalyzerOutput.of(results=self._publish(math.inf))
        breaths = self._columns()
        calm = CalmSection(None, **msgspec.structs.asdict(relaxation.calm_of_span(breaths)))
        if self._alpha:
            calm.eeg_channel = self._setup.channels[self._eeg_row].label
            if calm.alpha_rate is None:
                calm.alpha_rate, calm.ssr = map(plain, self._alpha.typical())
        output.add(calm)
        if self._derived or breathing_rows(self._setup):
            pauses = self._pauses.columns()
            output.add(breaths, pauses, _section(breaths, pauses))
            output.warnings = self._warnings(breaths.source.tolist())
        return output

    def _schedule(self, source: str, found: list[Found]) -> None:
        wait_s = _BELT_FIRST_S if source == "ecg" and self._belt else 0.0
        for known_s, item in found:
            self._due.push(known_s + wait_s, _SOURCES.index(source), (source, item))

    def _publish(self, now_s: float) -> list[LiveResult]:
        results = []
        for due_s, (source, item) in self._due.until(now_s):
            if isinstance(item, _EegMinute):
                results += self._minute(item.row)
            elif isinstance(item, Breath):
                results += self._breath(source, item, due_s)
            elif source == "belt" and isinstance(item, Pause):
                results += self._pause(item)
            elif source == "belt":
                self._belt_until_s = min(item.onset_s, self._belt_until_s)
        return results

    def _breath(self, source: str, breath: Breath, due_s: float) -> list[LiveResult]:
        onset_s, peak_s, end_s = breath
        if source == "belt":
            self._belt_until_s = math.inf
        elif onset_s < self._belt_until_s:
            return []
        if onset_s < self._last_peak_s:
            return []
        row = self._measure(source, breath)
        self._last_peak_s, self._last_end_s = peak_s, end_s
        if self._alpha:
            known_s = max(onset_s + alpha.MINUTE_S + alpha.DELAY_S, due_s)
            self._due.push(known_s, len(_SOURCES), (source, _EegMinute(len(self._rows))))
        self._rows.extend(row)
        self._sources.extend(_SOURCES.index(source))
        message = BreathMessage(
            source=source,
            peak_s=plain(row.peak_s),
            duration_s=plain(row.duration_s),
            inspiration_s=plain(row.inspiration_s),
            expiration_s=plain(row.expiration_s),
            equivalence_pct=plain(row.equivalence_pct),
            pulse_ratio=plain(row.pulse_ratio),
            weighted_sum=plain(row.weighted_sum),
            even_run=self._even >= relaxation.EVEN_BREATHS,
            rate_per_min=plain(60 / (end_s - onset_s), 1),
        )
        return [message.at(onset_s)]

    def _measure(self, source: str, breath: Breath) -> _BreathRow:
        onset_s, peak_s, end_s = breath
        # The ECG tells the rhythm of breathing, but not its two phases.
        phases_s = (peak_s - onset_s, end_s - peak_s) if source == "belt" else (math.nan, math.nan)
        equivalence = relaxation.equivalence_pct(*phases_s)
        in_a_row = self._even if onset_s == self._last_end_s else 0
        self._even = in_a_row + 1 if equivalence >= relaxation.EVEN_PCT - 1e-6 else 0
        even_run = math.nan if math.isnan(equivalence) else self._even >= relaxation.EVEN_BREATHS
        duration_s = pulse_ratio = end_s - onset_s
        if math.isfinite(end_s):
            pulse_ratio = ratio(duration_s, self._interval_s(onset_s, end_s))
        weighted = relaxation.weighted_sum(pulse_ratio, equivalence)
        return _BreathRow(
            onset_s, peak_s, duration_s, *phases_s, equivalence, pulse_ratio, weighted, even_run
        )

    def _minute(self, row: int) -> list[LiveResult]:
        onset_s = float(self._rows.array[row, 0])
        alpha_rate, ssr = self._alpha.minute(onset_s) if self._alpha else (math.nan, math.nan)
        self._rows.array[row, -2:] = alpha_rate, ssr
        message = CalmMessage(plain(alpha_rate), plain(ssr))
        return [message.at(onset_s)] if math.isfinite(alpha_rate) else []

    def _pause(self, pause: Pause) -> list[LiveResult]:
        label = self._setup.channels[self._belt_row].label
        event = Event(round(pause.onset_s, 1), round(pause.duration_s, 1), "pause", label)
        self._pauses.extend([event])
        self._even = 0
        return [PauseMessage(event.duration_s).at(event.onset_s), event_result(event)]

    def _columns(self) -> BreathColumns:
        live = zip(_BreathRow._fields, self._rows.array.T.round(6), strict=True)
        rows = BreathColumns.from_table(dict(live))
        rows.weighted_sum_z = relaxation.standardized_sum(rows.pulse_ratio, rows.equivalence_pct)
        rows.source = np.array(_SOURCES, dtype=object)[self._sources.array]
        return rows

    def _warnings(self, sources: list[str]) -> list[str]:
        warnings = []
        if not sources:
            warnings.append("no breaths were found; check the belt or the ECG electrodes")
        if derived := sources.count("ecg"):
            warnings.append(
                f"{derived} of {len(sources)} breaths are derived from the ECG, for want of "
                "a belt; they are less exact, and show neither the two phases nor pauses"
            )
        wanted, used = self._settings.calm_channel, self._setup.channels[self._eeg_row].label
        if wanted and self._alpha and not is_named(used, wanted):
            warnings.append(f"there is no EEG channel {wanted!r} for calm, so {used} was used")
        return warnings


def _section(breaths: BreathColumns, pauses: EventColumns) -> BreathSection:
    return BreathSection(
        source=common_source(breaths.source),
        breaths=len(breaths),
        rate_per_min=of_known(np.median, (60 / breaths.duration_s).round(1)),
        pauses=len(pauses) if "belt" in breaths.source else None,
        longest_pause_s=of_known(np.max, pauses.duration_s),
    )


def breathing_rows(setup: Setup) -> list[int]:
    """The belts, then the airflow sensors."""
    belts = sorted([*setup.indices(Kind.BREATH), *setup.indices(Kind.ABDOMEN)])
    return [*belts, *setup.indices(Kind.AIRFLOW)]


def belt_row(setup: Setup) -> int | None:
    """The breathing channel: a belt before a flow sensor, which peaks in mid-inspiration."""
    rows = [i for i in breathing_rows(setup) if setup.channels[i].rate_hz >= LEAST_BELT_HZ]
    return min(rows, key=lambda i: not names_a_belt(setup.channels[i].label), default=None)


def names_a_belt(label: str) -> bool:
    """Whether a label is a belt's own, and not that of a sum or a flow computed from belts."""
    return bool(_BELT_WORDS.search(label) and not _COMPUTED_WORDS.search(label))


def calm_row(setup: Setup, wanted: str | None) -> int | None:
    """The EEG lead that was asked for or else the nearest to Pz: the paper's are parietal."""

    def merit(row: int) -> tuple[bool, float]:
        label = setup.channels[row].label
        name = electrode_name(label)
        return is_named(label, wanted), float(POSITIONS[name] @ POSITIONS["Pz"]) if name else -1.0

    rows = [i for i in setup.indices(Kind.EEG) if setup.channels[i].rate_hz >= alpha.LEAST_RATE_HZ]
    return max(rows, key=merit, default=None)


def is_named(label: str, wanted: str | None) -> bool:
    """Whether a user means this channel, by its label or its electrode."""
    names = (label, label.removeprefix("EEG "), electrode_name(label) or label)
    return wanted is not None and wanted.strip().lower() in (name.lower() for name in names)
