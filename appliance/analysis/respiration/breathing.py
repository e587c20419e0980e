"""The night's breaths, from the belt or else the ECG, with their indices and messages."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from appliance.analysis.base import AnalyzerOutput, event_result, event_table
from appliance.analysis.heart.detector import Beat
from appliance.analysis.heart.reorder_buffer import ReorderBuffer
from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.respiration import alpha, channels, relaxation
from appliance.analysis.respiration.detector import Breath, BreathDetector, Found, Lost, Pause
from appliance.analysis.respiration.edr import DerivedBreaths
from appliance.analysis.table_builder import TableBuilder
from appliance.dsp.growable import GrowableArray
from appliance.dsp.nanstats import common_source, of_known, plain, ratio
from appliance.signals import Block, Event, Kind, LiveResult, Setup, Table

_TIMING = ("peak_s", "duration_s", "inspiration_s", "expiration_s")
_INDICES = ("equivalence_pct", "pulse_ratio", "weighted_sum", "even_run")
_COLUMNS = ("onset_s", *_TIMING, *_INDICES, "alpha_rate", "ssr")
_SOURCES = ("belt", "ecg")
_BELT_FIRST_S = 8.0
"""A breath from the ECG waits this long, in case the belt has the same one."""


class _Minute(NamedTuple):
    """The EEG that starts with a breath."""

    row: int


class Breathing:
    """`interval_s` gives the mean time between heartbeats in a span."""

    def __init__(
        self, setup: Setup, settings: HeartSettings, interval_s: Callable[[float, float], float]
    ) -> None:
        self._setup, self._settings, self._interval_s = setup, settings, interval_s
        belt, eeg = channels.belt_row(setup), channels.calm_row(setup, settings.calm_channel)
        self._belt_row, self._eeg_row = belt or 0, eeg or 0
        self._belt = None if belt is None else BreathDetector(setup.channels[belt].rate_hz)
        self._alpha = None if eeg is None else alpha.AlphaMeter(setup.channels[eeg].rate_hz)
        self._derived = DerivedBreaths() if setup.indices(Kind.ECG) else None
        self._agenda: ReorderBuffer[tuple[str, Breath | Pause | Lost | _Minute]] = ReorderBuffer()
        self._rows = GrowableArray((len(_COLUMNS),))
        self._sources = GrowableArray(dtype=np.uint8)
        self._pauses = TableBuilder(event_table([]))
        self._belt_until_s = self._last_end_s = self._last_peak_s = -math.inf
        self._even = 0

    def feed(self, block: Block, beats: Sequence[Beat], now_s: float) -> list[LiveResult]:
        if self._belt:
            samples = block.signals[self._belt_row]
            self._add("belt", self._belt.feed(-samples if self._settings.invert_belt else samples))
        if self._derived:
            self._add("ecg", self._derived.feed(beats, now_s))
        if self._alpha:
            self._alpha.feed(block.signals[self._eeg_row])
        return self._publish(now_s)

    def finish(self, beats: Sequence[Beat], end_s: float) -> AnalyzerOutput:
        if self._belt:
            self._add("belt", self._belt.finish())
        if self._derived:
            self._add("ecg", self._derived.finish(beats, end_s))
        if self._alpha:
            self._alpha.finish()
        findings = AnalyzerOutput(results=self._publish(math.inf))
        table = self._table()
        findings.summary["calm"] = summary = {"eeg_channel": None, **relaxation.calm_of_span(table)}
        if self._alpha:
            summary["eeg_channel"] = self._setup.channels[self._eeg_row].label
            if summary["alpha_rate"] is None:
                summary["alpha_rate"], summary["ssr"] = map(plain, self._alpha.typical())
        if self._derived or self._setup.indices(Kind.BREATH):
            pauses = self._pauses.table()
            findings.tables = {"breaths": table, "events": pauses}
            findings.summary["breath"] = _summary(table, pauses)
            findings.warnings = self._warnings(table["source"].tolist())
        return findings

    def _add(self, source: str, found: list[Found]) -> None:
        wait_s = _BELT_FIRST_S if source == "ecg" and self._belt else 0.0
        for known_s, item in found:
            self._agenda.add(known_s + wait_s, _SOURCES.index(source), (source, item))

    def _publish(self, now_s: float) -> list[LiveResult]:
        results = []
        for due_s, (source, item) in self._agenda.until(now_s):
            if isinstance(item, _Minute):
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
        values = self._measure(source, breath)
        self._last_peak_s, self._last_end_s = peak_s, end_s
        if self._alpha:
            known_s = max(onset_s + alpha.MINUTE_S + alpha.DELAY_S, due_s)
            self._agenda.add(known_s, len(_SOURCES), (source, _Minute(len(self._rows))))
        self._rows.extend([onset_s, *values, math.nan, math.nan])
        self._sources.extend(_SOURCES.index(source))
        fields = {
            "kind": "breath",
            "source": source,
            **dict(zip(_TIMING + _INDICES, map(plain, values), strict=True)),
            "rate_per_min": plain(60 / (end_s - onset_s), 1),
            "even_run": self._even >= relaxation.EVEN_BREATHS,
        }
        return [LiveResult("breath", onset_s, fields)]

    def _measure(self, source: str, breath: Breath) -> list[float]:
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
        return [peak_s, duration_s, *phases_s, equivalence, pulse_ratio, weighted, even_run]

    def _minute(self, row: int) -> list[LiveResult]:
        onset_s = float(self._rows.array[row, 0])
        alpha_rate, ssr = self._alpha.minute(onset_s) if self._alpha else (math.nan, math.nan)
        self._rows.array[row, -2:] = alpha_rate, ssr
        fields = {"kind": "calm", "alpha_rate": plain(alpha_rate), "ssr": plain(ssr)}
        return [LiveResult("breath", onset_s, fields)] if math.isfinite(alpha_rate) else []

    def _pause(self, pause: Pause) -> list[LiveResult]:
        label = self._setup.channels[self._belt_row].label
        event = Event(round(pause.onset_s, 1), round(pause.duration_s, 1), "pause", label)
        self._pauses.extend([vars(event)])
        self._even = 0
        fields = {"kind": "pause", "duration_s": event.duration_s}
        return [LiveResult("breath", event.onset_s, fields), event_result(event)]

    def _table(self) -> Table:
        table: Table = dict(zip(_COLUMNS, self._rows.array.T.round(6), strict=True))
        table["weighted_sum_z"] = relaxation.standardized_sum(table)
        table["source"] = np.array(_SOURCES, dtype=object)[self._sources.array]
        return table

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
        if wanted and self._alpha and not channels.is_named(used, wanted):
            warnings.append(f"there is no EEG channel {wanted!r} for calm, so {used} was used")
        return warnings


def _summary(breaths: Table, pauses: Table) -> dict[str, object]:
    return {
        "source": common_source(breaths["source"]),
        "breaths": len(breaths["source"]),
        "rate_per_min": of_known(np.median, (60 / breaths["duration_s"]).round(1)),
        "pauses": len(pauses["duration_s"]) if "belt" in breaths["source"] else None,
        "longest_pause_s": of_known(np.max, pauses["duration_s"]),
    }
