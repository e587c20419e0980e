"""One open night: its overview, epochs and corrections. What is slow to read is read once."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from appliance.analysis.base import ScoredRecording
from appliance.analysis.staging.statistics import (
    DEFINITIONS,
    IN_BED_WARNINGS,
    in_bed_warnings,
    sleep_summary,
)
from appliance.report.html.formatting import evening
from appliance.schema.apnea import ApneaColumns, ApneaSection, BreathingEventColumns
from appliance.schema.events import EventColumns
from appliance.schema.heart import HeartSection
from appliance.schema.quality import QualitySection
from appliance.schema.respiration import BreathSection
from appliance.schema.sleep import SleepSection
from appliance.schema.staging import StageColumns
from appliance.schema.summary import Summary
from appliance.signals import EPOCH_S, SAMPLE_RATE_HZ, InputError, Mark, Stage, Table
from appliance.storage.night import Night, dating, derived, store
from appliance.storage.night.description import REPORT_FILE
from appliance.storage.night.scoring import stages_that_count
from appliance.web import encoding
from appliance.web.messages import (
    BreathingEvent,
    EpochDetail,
    NightOverview,
    NightState,
    Row,
    Scoring,
    SignalBlock,
    Spectra,
    Trends,
)
from appliance.web.nights import faults, trends

_T = TypeVar("_T")
_SLACK_S = 2


class NightView:
    """A night with its results, or without them if they are damaged."""

    def __init__(self, folder: Path) -> None:
        self.night = Night(folder)
        self.summary: Mapping[str, object] = {}
        self.epochs: Table = {}
        self.damage: list[str] = []
        """What is wrong with the results. With any, the night is shown as if it had none."""
        self.failure = ""
        """Why the results could not be made again from the files as they are."""
        self._is_behind = False
        self._spectra: dict[str, Spectra | None] = {}
        try:
            self._read_results()
        except Exception as error:
            self._drop_results([faults.cause(error)])

    @property
    def due_job(self) -> str | None:
        """The job that would bring the result files up to date, if they are not."""
        if self.damage:
            return None if self.night.is_recording else "analyze"
        # A night that is too short for an epoch still has a date.
        return "refresh" if self._is_behind and self.summary else None

    @property
    def outlasts_signals(self) -> bool:
        """Whether the results are all that is left of some signals, and so must not be replaced."""
        return (self._analyzed_s or 0) > self.night.duration_s + _SLACK_S

    @property
    def _analyzed_s(self) -> float | None:
        """How much signal the results are of. Damaged ones are taken to be of the whole night."""
        if self.damage:
            anchored_s = (anchor.sample / SAMPLE_RATE_HZ for anchor in self.night.anchors)
            return self.night.end.time_s if self.night.end else max(anchored_s, default=None)
        return Summary.read(self.summary).duration_s if self.summary else None

    @property
    def is_behind(self) -> bool:
        """Whether the tables, the summary or the report, as they were read, lack a change."""
        return bool(self.epochs) and self._is_behind

    def overview(self) -> NightOverview:
        return self._from_results(self._overview)

    def _overview(self) -> NightOverview:
        night, scoring, trend = self.night, self.scoring(), self._trends
        summary = Summary.read(self.summary) if self.summary else None
        is_mending = self.damage and not (
            self.failure or night.is_recording or self.outlasts_signals
        )
        problems = [*store.find_damage(night.path), *self.damage, self.failure]
        warnings = notes = None
        if summary:  # The time in bed has its own, which follows each change at once.
            warnings = [text for text in summary.warnings if not text.startswith(IN_BED_WARNINGS)]
            notes = [text for text in summary.notes if not text.startswith(dating.NOTES)]
        counted = self._breathing_events.select(self._breathing_events.counted == 1)
        return NightOverview(
            name=night.name,
            source=night.acquisition.source,
            state="mending" if is_mending else state_of(night, has_results=bool(summary)),
            problems=faults.sentences(problems, night.path.parent),
            duration_s=night.duration_s,
            local_s=self._local_s,
            rate_hz=SAMPLE_RATE_HZ,
            mains_hz=night.setup.mains_hz,
            channels=night.setup.channels,
            has_light=night.setup.optics is not None,
            marks=night.marks,
            gaps=night.breaks,
            definitions=DEFINITIONS,
            has_report=not self.damage and (night.path / REPORT_FILE).is_file(),
            warnings=warnings,
            notes=notes,
            quality=QualitySection.read(self.summary),
            heart=HeartSection.read(self.summary),
            breath=BreathSection.read(self.summary),
            apnea=ApneaSection.read(self.summary),
            p_apnea=self._p_apnea,
            breathing_events=[
                BreathingEvent(*row)
                for row in zip(
                    counted.onset_s.tolist(), counted.duration_s.tolist(), counted.kind, strict=True
                )
            ],
            machine_stages=self._given_stages,
            stages=scoring.stages,
            corrected=scoring.corrected,
            sleep=scoring.sleep,
            in_bed_warnings=scoring.in_bed_warnings,
            doubtful=np.flatnonzero(StageColumns.from_table(self.epochs).review).tolist(),
            evening=night.start and evening(night.start),
            start_unsure=night.start_unsure,
            start_corrected=night.start_corrected,
            date_notes=[] if night.start_unsure else night.date_notes,
            time_zone=night.description.time_zone,
            cut=faults.cut(night),
            analyzed_s=self._analyzed_s,
            **msgspec.structs.asdict(trend),
        )

    def spectra(self, channel: str) -> Spectra | None:
        labels = [each.label for each in self.night.setup.channels]
        channel = channel if channel in labels else ""
        if channel not in self._spectra:
            self._spectra[channel] = self._from_results(
                lambda: None if self.damage else trends.spectra(self.night.path, channel)
            )
        return self._spectra[channel]

    def scoring(self) -> Scoring:
        """The stages and figures that follow from the corrections, long before the files do."""
        corrections, sleep = self.night.corrections, SleepSection.read(self.summary)
        stages = [corrections.get(epoch, given) for epoch, given in enumerate(self._given_stages)]
        if self.is_behind:
            tables = {"epochs": self.epochs, EventColumns.table: self._events.to_table()}
            duration_s = self.night.duration_s
            sleep = sleep_summary(
                ScoredRecording(stages, tables, self.summary, self.night.marks, duration_s)
            )
        warnings = in_bed_warnings(stages, sleep, self.night.marks) if sleep else []
        return Scoring(stages, sorted(corrections), sleep, self.night.marks, warnings)

    def correct(self, epoch: int, stage: Stage | None) -> None:
        if not self.epochs:
            raise InputError("this night has no stages yet; correct them once it is analyzed")
        self.night.correct_stage(epoch, stage)
        self._is_behind = self._is_behind or derived.is_stale(self.night)

    def change_mark(self, old: Mark | None, new: Mark | None) -> None:
        self.night.change_mark(old, new)
        self._is_behind = self._is_behind or derived.is_stale(self.night)

    def epoch(self, number: int, lead_in_s: int) -> EpochDetail:
        """The raw signals, with some before them for the page's filters to settle on."""
        start_s, stop_s = number * EPOCH_S, (number + 1) * EPOCH_S
        if start_s >= self.night.duration_s:
            raise InputError(f"the night has no epoch {number}; epochs count from 0")
        events = self._from_results(lambda: self._events)
        is_shown = (events.onset_s < stop_s) & (events.onset_s + events.duration_s > start_s)
        shown = events.select(is_shown).to_table()
        return EpochDetail(
            events=[Row(zip(shown, row, strict=True)) for row in zip(*shown.values(), strict=True)],
            row=Row(
                {name: cells[number] for name, cells in self.epochs.items() if number < len(cells)}
            ),
            signals=signals(self.night, max(0, start_s - lead_in_s), stop_s),
        )

    def _read_results(self) -> None:
        if damage := derived.damaged_results(self.night.path):
            self._drop_results(damage)
            return
        self._is_behind = derived.is_stale(self.night)
        self.summary = self.night.summary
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
        for name in ("_given_stages", "_events", "_breathing_events", "_p_apnea", "_trends"):
            vars(self).pop(name, None)

    @cached_property
    def _given_stages(self) -> list[Stage]:
        """What the summary goes by where nobody has corrected it."""
        given = {name: cells for name, cells in self.epochs.items() if name != "corrected_stage"}
        return stages_that_count(given)

    @cached_property
    def _events(self) -> EventColumns:
        return trends.read_columns(None if self.damage else self.night.path, EventColumns)

    @cached_property
    def _breathing_events(self) -> BreathingEventColumns:
        return trends.read_columns(None if self.damage else self.night.path, BreathingEventColumns)

    @cached_property
    def _p_apnea(self) -> list[float | None]:
        minutes = trends.read_columns(None if self.damage else self.night.path, ApneaColumns)
        return list(minutes.p_apnea.tolist())

    @cached_property
    def _trends(self) -> Trends:
        folder = None if self.damage else self.night.path
        return trends.trends(folder, math.ceil(self.night.duration_s / EPOCH_S))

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


def state_of(night: Night, *, has_results: bool) -> NightState:
    return "done" if has_results else "recording" if night.is_recording else "unanalyzed"


def signals(night: Night, start_s: float, stop_s: float) -> SignalBlock:
    rows = night.read(start_s, stop_s).signals
    return SignalBlock(start_s, len(rows), encoding.floats(rows))
