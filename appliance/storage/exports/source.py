"""What every format takes from a night: its stretches, events, hemoglobin and gaps."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta, timezone
from functools import cached_property

import numpy as np

from appliance.dsp.gaps import runs
from appliance.schema.apnea import ApneaSection
from appliance.schema.events import EventColumns
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.schema.sleep import aasm_stage
from appliance.signals import EPOCH_S, Bools, Event, Floats, InputError, Stage
from appliance.storage.hypnograms.labels import stage_named
from appliance.storage.night import Night, dating, derived, scoring

SOFTWARE = "Somnobox"
STAGE_PREFIX = "Sleep stage "
_STRETCH_S = 120
# MNE rejects what a "bad" or "edge" note covers, and a spreadsheet runs what begins like a formula.
_READ_AS_MORE_THAN_TEXT = re.compile(r"""bad|edge|no signal|[=+\-@"]|n/a$|$""", re.IGNORECASE)
GAP_JOIN_S = 0.1
"""Gaps closer than this are annotated as one, which bounds their number."""


class ExportSource:
    """A night, cut at the length that it had when the export began."""

    def __init__(
        self,
        night: Night,
        name: str,
        progress: Callable[[float], None],
        five_stages: bool = False,
        shift_days: int = 0,
    ) -> None:
        self.five_stages = five_stages
        self.night = night
        self.name = name
        self.origin = night.acquisition.source
        self.seconds = int(night.duration_s)
        self.start = night.start and _shifted(night.start, shift_days)
        self.start_caveat = dating.UNSURE_MARK if night.start_unsure else ""
        self._progress = progress
        self._passes = 1
        self._passes_done = 0

    @property
    def stem(self) -> str:
        """The start as a file name. The folder's name may have been changed to the sleeper's."""
        if self.start:
            return f"{self.start:%Y-%m-%d_%H%M%S}"
        return f"undated-{self.night.description.number}"

    @property
    def file_stem(self) -> str:
        """`stem`, but with the folder's own time, which is taken moments from the first sample."""
        start, named = self.start, dating.start_in_name(self.night.name)
        if start and named and not self.night.start_corrected:
            is_same = abs(named - start.replace(tzinfo=None)) <= dating.NAME_SLACK
            return f"{named:%Y-%m-%d_%H%M%S}" if is_same else self.stem
        return self.stem

    @property
    def measured_rate(self) -> str:
        return f"Measured rate {self.night.measured_rate_hz:.4f} Hz"

    @cached_property
    def breathing(self) -> ApneaSection | None:
        """The figures of disturbed breathing, unless they go by other stages than the export's."""
        section = ApneaSection.read(self.night.summary)
        return section if section and not derived.is_stale(self.night) else None

    @property
    def breathing_line(self) -> str:
        """The main ones among them as `name=value` pairs, or nothing."""
        if not (section := self.breathing):
            return ""
        figures: dict[str, str | float | None] = {"basis": section.basis, "ahi": section.ahi}
        if section.ahi is None:
            figures["events_per_h (no AHI)"] = section.events_per_h
        if oximetry := section.oximetry:
            figures["odi3_per_h"] = oximetry.odi3_per_h
            figures["under_90_min"] = oximetry.under_90_min
            figures["hypoxic_burden_pct_min_per_h"] = oximetry.hypoxic_burden_pct_min_per_h
        if section.heart:
            figures["heart_disturbed_share"] = section.heart.disturbed_share
        figures["sensors"] = ", ".join(section.sensors)
        pairs = (f"{name}={value}" for name, value in figures.items() if value is not None)
        return _note(f"Disturbed breathing, a research estimate: {'; '.join(pairs)}")

    def expect_passes(self, count: int) -> None:
        """Say how often the night will be gone through, so that progress only rises."""
        self._passes = max(self._passes, count)

    def stretches(self) -> Iterator[tuple[int, int]]:
        for first in range(0, self.seconds, _STRETCH_S):
            stop = min(first + _STRETCH_S, self.seconds)
            yield first, stop
            self._progress((self._passes_done + stop / self.seconds) / self._passes)
        self._passes_done += 1

    def events(self) -> list[Event]:
        """Stages, what analysis found, and a person's marks. Each format finds its own gaps."""
        events = [*self._stages(), *self._found(), *self._marks()]
        blind = (gap for gap in self.night.gaps if not gap.length_known)
        events += [Event(gap.onset_s, 0.0, dating.RESTART_MARK) for gap in blind]
        return [event for event in events if event.onset_s <= self.seconds]

    def scorers(self) -> dict[float, str]:
        """Who gave the stage that counts, by the epoch's onset."""
        columns = scoring.stage_columns(self.night.scoring_entries)
        name = self.night.scorer
        people = dict.fromkeys(columns["scorer_stage"], _note(name) if name else "unnamed scorer")
        people |= dict.fromkeys(columns["corrected_stage"], "manual correction")
        epochs = range(len(self.night.stages()))
        return {float(epoch * EPOCH_S): people.get(epoch, SOFTWARE) for epoch in epochs}

    def hemoglobin(self) -> dict[str, Floats]:
        """By label, one value in µM for each second; NaN where there is none."""
        rows = HemoglobinColumns.from_table(self.night.table(HemoglobinColumns.table))
        columns = {
            "HbO {}": rows.hbo_um,
            "HbR {}": rows.hbr_um,
            "HbO {} clean": rows.hbo_clean_um,
            "HbR {} clean": rows.hbr_clean_um,
        }
        inside = (rows.time_s >= 0) & (rows.time_s < self.seconds)
        series = {}
        for label, column in columns.items():
            for site in filter(None, dict.fromkeys(rows.site)):
                chosen = inside & (rows.site == site)
                values = series[label.format(site)] = np.full(self.seconds, np.nan)
                values[rows.time_s[chosen].astype(int)] = column[chosen]
        return {label: values for label, values in series.items() if np.isfinite(values).any()}

    def _stages(self) -> list[Event]:
        stages = self.night.stages()
        return [
            Event(float(epoch * EPOCH_S), float(EPOCH_S), f"{STAGE_PREFIX}{stage}")
            for epoch, stage in enumerate(map(aasm_stage, stages) if self.five_stages else stages)
        ]

    def _found(self) -> list[Event]:
        rows = EventColumns.from_table(self.night.table(EventColumns.table))
        columns = (rows.onset_s, rows.duration_s, rows.kind, rows.channel)
        return [
            Event(float(onset_s), float(duration_s) if duration_s > 0 else 0.0, kind, channel)
            for onset_s, duration_s, kind, channel in zip(*columns, strict=True)
            if kind not in ("gap", "") and math.isfinite(onset_s)
        ]

    def _marks(self) -> list[Event]:
        """The marks. One that was made after the last stored sample stands at the end."""
        return [
            Event(min(mark.onset_s, float(self.seconds)), mark.duration_s, _note(mark.text))
            for mark in self.night.marks
        ]


def _shifted(start: datetime, days: int) -> datetime:
    """The same time of day on another date."""
    if not days:
        return start
    zone = timezone(start.utcoffset() or timedelta())
    if abs(days) < 40_000 and 1985 <= (moved := start + timedelta(days)).year <= 2084:
        return moved.replace(tzinfo=zone)
    raise InputError(f"--shift-days {days}: EDF and BDF hold dates from 1985 to 2084 only")


def _note(text: str) -> str:
    """A person's words on one line, kept from passing for a stage, a gap or a formula."""
    text = " ".join("".join(char if char.isprintable() else " " for char in text).split())
    text = re.sub("@(?=@)", "@ ", text)
    is_stage = stage_named(text) not in (None, Stage.UNKNOWN) or "stage" in text.lower()[:12]
    return f"Note: {text}".strip() if is_stage or _READ_AS_MORE_THAN_TEXT.match(text) else text


class SpanFinder:
    """The spans in which a mask is true, over a stream. Those within `join_s` become one."""

    def __init__(self, rate_hz: float, join_s: float) -> None:
        self._rate_hz = rate_hz
        self._join = round(join_s * rate_hz)
        self._spans: list[list[int]] = []
        self._seen = 0

    def extend(self, holds: Bools) -> SpanFinder:
        for first, stop in runs(holds):
            if self._spans and self._seen + first - self._spans[-1][1] <= self._join:
                self._spans[-1][1] = self._seen + stop
            else:
                self._spans.append([self._seen + first, self._seen + stop])
        self._seen += len(holds)
        return self

    def events(self, kind: str, channel: str = "") -> list[Event]:
        return [
            Event(first / self._rate_hz, (stop - first) / self._rate_hz, kind, channel)
            for first, stop in self._spans
        ]
