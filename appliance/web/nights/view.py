"""A night that someone is looking at: what is slow to read is read once."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from appliance.analysis.base import ScoredRecording
from appliance.analysis.staging.statistics import DEFINITIONS, sleep_summary
from appliance.report.results import Results
from appliance.signals import EPOCH_S, SAMPLE_RATE_HZ, InputError, Stage, Table
from appliance.storage.night import Night, derived, store
from appliance.storage.night.description import REPORT_FILE, SUMMARY_FILE
from appliance.web import encoding
from appliance.web.nights import faults, trends
from appliance.web.nights.columns import read_columns

_EVENT_NUMBERS = ("onset_s", "duration_s", "amplitude_uv", "frequency_hz")
_SECTIONS = ("source", "warnings", "notes", "quality", "heart", "breath")
_T = TypeVar("_T")


class _Sleep(msgspec.Struct):
    """The figures without which the page's scripts fail."""

    recording_time_min: float
    sleep_time_min: float | None
    stage_min: dict[Stage, float]
    stage_pct: dict[Stage, float | None]
    cycles: list[Any]


class NightView:
    def __init__(self, folder: Path) -> None:
        self.night = Night(folder)
        self.summary: dict[str, Any] = {}
        self.epochs: Table = {}
        self.damage: list[str] = []
        """What is wrong with the results. With any, the night is shown as if it had none."""
        self.failure = ""
        """Why the results could not be made again from the files as they are."""
        self._is_behind = False
        self._spectra: dict[str, dict[str, Any] | None] = {}
        try:
            self._read_results()
        except Exception as error:
            self._drop_results([faults.cause(error)])

    @property
    def chore(self) -> str | None:
        """What would bring the result files up to date, if they are not."""
        if self.damage:
            return None if self.night.is_recording else "analyze"
        return "refresh" if self.is_behind else None

    @property
    def is_behind(self) -> bool:
        """Whether the tables, the summary or the report, as they were read, lack a correction."""
        return bool(self.epochs) and self._is_behind

    def overview(self) -> dict[str, Any]:
        night = self.night
        recorded = {
            "name": night.name,
            "source": night.acquisition.source,
            "duration_s": night.duration_s,
            "local_s": self._local_s,
            "rate_hz": SAMPLE_RATE_HZ,
            "mains_hz": night.setup.mains_hz,
            "channels": night.setup.channels,
            "has_light": night.setup.optics is not None,
            "marks": night.marks,
            "gaps": night.breaks,
            "definitions": DEFINITIONS,
        }
        results = self._from_results(
            lambda: {
                **{name: self.summary.get(name) for name in _SECTIONS},
                "has_report": not self.damage and (night.path / REPORT_FILE).is_file(),
                "machine_stages": self._given_stages,
                **self._courses,
                **self.scoring(),
            }
        )
        is_mending = self.damage and not (self.failure or night.is_recording)
        state = "mending" if is_mending else state_of(night, self.summary)
        problems = [*store.find_damage(night.path), *self.damage, self.failure]
        problems = faults.sentences(problems, night.path.parent)
        return results | recorded | {"state": state, "problems": problems}

    def spectra(self, channel: str) -> dict[str, Any] | None:
        labels = [each.label for each in self.night.setup.channels]
        channel = channel if channel in labels else ""
        if channel not in self._spectra:
            self._spectra[channel] = self._from_results(
                lambda: None if self.damage else trends.spectra(self.night.path, channel)
            )
        return self._spectra[channel]

    def scoring(self) -> dict[str, Any]:
        """The stages and figures that follow from the corrections, long before the files do."""
        corrections, sleep = self.night.corrections, self.summary.get("sleep")
        stages = [corrections.get(epoch, given) for epoch, given in enumerate(self._given_stages)]
        if self.is_behind:
            tables = {"epochs": self.epochs, "events": self._events}
            duration_s = self.night.duration_s
            sleep = sleep_summary(
                ScoredRecording(stages, tables, self.summary, self.night.marks, duration_s)
            )
        return {"stages": stages, "corrected": sorted(corrections), "sleep": sleep}

    def correct(self, epoch: int, stage: Stage | None) -> None:
        if not self.epochs:
            raise InputError("this night has no stages yet; correct them once it is analyzed")
        self.night.correct_stage(epoch, stage)
        self._is_behind = self._is_behind or derived.is_stale(self.night)

    def epoch(self, number: int, lead_in_s: int) -> dict[str, Any]:
        """The raw signals, with some before them for the page's filters to settle on."""
        start_s, stop_s = number * EPOCH_S, (number + 1) * EPOCH_S
        if start_s >= self.night.duration_s:
            raise InputError(f"the night has no epoch {number}; epochs count from 0")
        events = self._from_results(lambda: self._events)
        shown = (events["onset_s"] < stop_s) & (events["onset_s"] + events["duration_s"] > start_s)
        columns = [values[shown].tolist() for values in events.values()]
        return {
            "events": [dict(zip(events, row, strict=True)) for row in zip(*columns, strict=True)],
            "row": {
                name: cells[number] for name, cells in self.epochs.items() if number < len(cells)
            },
            "signals": signals(self.night, max(0, start_s - lead_in_s), stop_s),
        }

    def _read_results(self) -> None:
        if damage := derived.damaged_results(self.night.path):
            self._drop_results(damage)
            return
        self._is_behind = derived.is_stale(self.night)
        self.summary = checked_summary(self.night)
        self.epochs = self.night.table("epochs") if self.summary else {}
        self.scoring()

    def _from_results(self, read: Callable[[], _T]) -> _T:
        """Results without checksums may prove damaged only when they are read."""
        try:
            return read()
        except Exception as error:
            self._drop_results([faults.cause(error)])
            return read()

    def _drop_results(self, damage: list[str]) -> None:
        self.damage, self.summary, self.epochs, self._spectra = self.damage or damage, {}, {}, {}
        for name in ("_given_stages", "_events", "_courses"):
            vars(self).pop(name, None)

    @cached_property
    def _given_stages(self) -> list[Stage]:
        """What the summary goes by where nobody has corrected it."""
        given = {name: cells for name, cells in self.epochs.items() if name != "corrected_stage"}
        return Results(self.summary, {"epochs": given}).stages

    @cached_property
    def _events(self) -> Table:
        path = None if self.damage else self.night.path / "events.csv"
        return read_columns(path, _EVENT_NUMBERS, ("kind", "channel"))

    @cached_property
    def _courses(self) -> dict[str, Any]:
        folder = None if self.damage else self.night.path
        return trends.courses(folder, math.ceil(self.night.duration_s / EPOCH_S))

    @cached_property
    def _local_s(self) -> list[float | None]:
        """What the bedroom's clock read at each epoch, as seconds since 1970."""
        moments = map(self.night.local_time, range(0, int(self.night.duration_s) + 1, EPOCH_S))
        return [
            round(at.timestamp() + offset.total_seconds(), 1)
            if at and (offset := at.utcoffset()) is not None
            else None
            for at in moments
        ]


def checked_summary(night: Night) -> dict[str, Any]:
    """A summary of release 0.1.0 has no checksum, so a changed key shows only here."""
    summary = night.summary
    try:
        msgspec.convert(summary.get("sleep"), _Sleep | None)
    except msgspec.ValidationError as error:
        raise InputError(f"{SUMMARY_FILE} has damaged sleep figures ({error})") from None
    return summary


def state_of(night: Night, summary: dict[str, Any]) -> str:
    return "done" if summary else "recording" if night.is_recording else "unanalyzed"


def signals(night: Night, start_s: float, stop_s: float) -> dict[str, Any]:
    rows = night.read(start_s, stop_s).signals
    return {"start_s": start_s, "channels": len(rows), "samples": encoding.floats(rows)}
