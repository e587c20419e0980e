"""What every format takes from a night."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from appliance.signals import EPOCH_S, Event, Floats, Stage
from appliance.storage.hypnograms.labels import stage_named
from appliance.storage.night import Night

_STRETCH_S = 120
_HEMOGLOBIN_LABELS = {
    "hbo_um": "HbO {}",
    "hbr_um": "HbR {}",
    "hbo_clean_um": "HbO {} clean",
    "hbr_clean_um": "HbR {} clean",
}
# MNE rejects what a "bad" or "edge" note covers, and a spreadsheet runs what begins like a formula.
_READ_AS_MORE_THAN_TEXT = re.compile(r"""bad|edge|no signal|[=+\-@"]|n/a$|$""", re.IGNORECASE)


class ExportSource:
    """A night, cut at the length that it had when the export began."""

    def __init__(self, night: Night, name: str, progress: Callable[[float], None]) -> None:
        self.night = night
        self.name = name
        self.source = night.acquisition.source
        self.seconds = int(night.duration_s)
        self.start = night.start and night.start.replace(microsecond=0)
        self._progress = progress
        self._passes = 1
        self._passes_done = 0

    @property
    def stem(self) -> str:
        """Not the folder's name, which someone may have changed to the sleeper's."""
        if self.start:
            return f"{self.start:%Y-%m-%d_%H%M%S}"
        return f"undated-{self.night.description.number}"

    @property
    def measured_rate(self) -> str:
        return f"Measured rate {self.night.measured_rate_hz:.4f} Hz"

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
        return [event for event in events if event.onset_s <= self.seconds]

    def hemoglobin(self) -> dict[str, Floats]:
        """By label, one value in µM for each second; NaN where there is none."""
        table = self.night.table("hemoglobin")
        if not {"time_s", "site"} <= table.keys():
            return {}
        inside = (table["time_s"] >= 0) & (table["time_s"] < self.seconds)
        series = {}
        for column, label in _HEMOGLOBIN_LABELS.items():
            for site in dict.fromkeys(table["site"]) if column in table else ():
                rows = inside & (table["site"] == site)
                values = series[label.format(site)] = np.full(self.seconds, np.nan)
                values[table["time_s"][rows].astype(int)] = table[column][rows]
        return {label: values for label, values in series.items() if np.isfinite(values).any()}

    def _stages(self) -> list[Event]:
        return [
            Event(float(epoch * EPOCH_S), float(EPOCH_S), f"Sleep stage {stage}")
            for epoch, stage in enumerate(self.night.stages())
        ]

    def _found(self) -> list[Event]:
        table = self.night.table("events")
        columns: list[Any] = [table.get(name, ()) for name in ("onset_s", "duration_s", "kind")]
        channels = table.get("channel", [""] * len(columns[0]))
        return [
            Event(float(onset_s), float(duration_s) if duration_s > 0 else 0.0, kind, channel)
            for onset_s, duration_s, kind, channel in zip(*columns, channels, strict=False)
            if kind != "gap" and math.isfinite(onset_s)
        ]

    def _marks(self) -> list[Event]:
        """One that was made after the last stored sample stands at the end."""
        return [
            Event(min(mark.onset_s, float(self.seconds)), mark.duration_s, _note(mark.text))
            for mark in self.night.marks
        ]


def _note(text: str) -> str:
    """A person's words on one line, kept from passing for a stage, a gap or a formula."""
    text = " ".join("".join(char if char.isprintable() else " " for char in text).split())
    text = re.sub("@(?=@)", "@ ", text)
    is_stage = stage_named(text) not in (None, Stage.UNKNOWN) or "stage" in text.lower()[:12]
    return f"Note: {text}".strip() if is_stage or _READ_AS_MORE_THAN_TEXT.match(text) else text
