"""The box's state: waiting, recording or finishing, and what moves it from one to the next."""

from __future__ import annotations

import logging
import math
import time
from functools import partial
from typing import TYPE_CHECKING

from appliance.feed.messages import Payload
from appliance.feed.publisher import Publisher
from appliance.signals import SAMPLE_RATE_HZ, Frames, InputError, LiveResult
from appliance.storage.night.layout import RecordLayout
from appliance.supervisor import metadata, raw_topics
from appliance.supervisor.acquisition import SecondBuffer
from appliance.supervisor.backlog import AnalysisBacklog
from appliance.supervisor.hold import Hold
from appliance.supervisor.monitors import Keeper
from appliance.supervisor.options import RunOptions, RunResult
from appliance.supervisor.preview import PreviewSession
from appliance.supervisor.resume import OpenRequest
from appliance.supervisor.session import RecordingSession

if TYPE_CHECKING:
    from appliance.hardware.board import Board

_READ_AT_ONCE_S = 30
_READS_OF_A_FULL_RING = 2
# At full speed the board is held back, rather than the disk or the analysis left far behind.
_LARGEST_BACKLOG_S = 120
_LARGEST_LAG_S = 360
_RESTARTS_WAITED_FOR = 3
# The ring holds the first moments, so that they are published with the night's name and time.
_OPENING_GRACE_S = 2.0
_REARM_AFTER_OFF_S = 5
# A continued night is analyzed again. Results older than this were published by the earlier run.
_RESULT_DELAY_S = 70
_LONGEST_NIGHT = "longest night"
_BATTERY_LOW = "battery low"
log = logging.getLogger("somnobox")


def _longest_s(plan: RunOptions, source: str) -> float:
    """A single run that has an end of its own goes on to that end."""
    settings = plan.config.night
    has_end = source == "replay" or (source != "board" and settings.longest_hours is None)
    if not plan.wait and (plan.duration_s is not None or has_end):
        return math.inf
    return settings.longest_s


class RecorderState:
    def __init__(
        self, plan: RunOptions, board: Board, publisher: Publisher, keeper: Keeper
    ) -> None:
        self._plan, self._publisher, self._keeper = plan, publisher, keeper
        self.intake = SecondBuffer(board, plan.clock)
        self.description = metadata.description(plan, board.acquisition)
        self.bytes_per_s = RecordLayout(board.acquisition).record_bytes
        self.night: RecordingSession | None = None
        self.finishing: list[RecordingSession] = []
        self.preview: PreviewSession | None = None
        self.latest_quality: Payload | None = None
        self._published: RecordingSession | None = None
        self._hold = Hold(plan.config.data_folder)
        self._off_until_armed_s = _REARM_AFTER_OFF_S if plan.is_held_off or self._hold.is_set else 0
        self._longest_s = _longest_s(plan, board.acquisition.source)
        self._is_lit: bool | None = None

    @property
    def state(self) -> str:
        return "recording" if self.night else "finishing" if self.finishing else "waiting"

    @property
    def is_held_off(self) -> bool:
        return self._off_until_armed_s > 0

    @property
    def warnings(self) -> list[str]:
        if not (self._hold.is_set and self._plan.wait):
            return []
        return [
            "The last night ran to its longest length. No night starts by itself until the "
            "electrodes have been off. Take them off, or start one by hand."
        ]

    @property
    def time_s(self) -> float:
        """The sample clock now: the night's, else the preview's, else this run's."""
        if not self.night and self._published:
            return self._published.time_s
        if counted := self.night or self.preview:
            return counted.time_s + self.intake.partial_samples / SAMPLE_RATE_HZ
        return self.intake.samples / SAMPLE_RATE_HZ

    @property
    def shown(self) -> RecordingSession | None:
        """The night that the feed is about."""
        return self.night or self._published

    @property
    def descriptors(self) -> list[int]:
        workers = [run.worker for run in (self.night, self.preview, *self.finishing) if run]
        return [a.descriptor for a in workers if a and a.descriptor is not None]

    def read(self) -> bool:
        """Take what the board has. Gives whether it may have more at once."""
        return not self._must_hold_back() and self._read()

    def catch_up(self) -> None:
        """Take all that has been sampled by now. At full speed there is no now."""
        for _ in range(0 if self._plan.at_full_speed else _READS_OF_A_FULL_RING):
            self._read()

    def start(self, backlog: AnalysisBacklog) -> None:
        if self.night:
            raise InputError("a night is being recorded already")
        if self._is_battery_low():
            raise InputError("the battery is empty; change it first")
        backlog.pause()
        self._hold.set(False)
        self._end_preview()
        config, intake = self._plan.config, self.intake
        for night in self.finishing:
            if night.ending and night.ending.resumable:
                night.skip_analysis()
        may_resume = self._plan.may_resume and all(n.recorder.is_done for n in self.finishing)
        within_s = config.night.end_after_off_min * 60 if may_resume else 0
        wish = OpenRequest(config.data_folder, self.description, intake.next_second_ns, within_s)
        job_for = partial(metadata.job, self._plan, intake.acquisition)
        self.night = RecordingSession(wish, self._plan.clock, job_for)
        self.latest_quality = None
        while intake.recent:
            seconds = intake.recent.popleft()
            contacts: list[bool | None] = [True] * (len(seconds.flags) // SAMPLE_RATE_HZ)
            self.night.add(seconds, contacts, intake.clock_shift_ns)
        self.set_light()

    def stop(self, reason: str, *, resumable: bool = False) -> None:
        night, self.night = self.night, None
        if not night:
            raise InputError("no night is being recorded")
        self.set_light()
        night.end(reason, resumable)
        # What a failing disk has not taken stays in memory, but not night after night.
        for earlier in self.finishing:
            earlier.recorder.hurry()
        self.finishing.append(night)
        self._bound_analyses()
        # Whoever stops a night is still wearing the electrodes.
        is_held_off = self._hold.is_set or (self.intake.has_contact and not resumable)
        self._off_until_armed_s = _REARM_AFTER_OFF_S if is_held_off else 0
        log.info("The night has ended: %s", reason)

    def shut_down(self, reason: str, resumable: bool) -> None:
        """The board is read no more."""
        self.intake.board.stop()
        self.intake.recent.clear()
        if self.night:
            if rest := self.intake.rest():
                self.night.add(rest, [], self.intake.clock_shift_ns)
            self.stop(reason, resumable=resumable)
        for night in self.finishing:
            night.recorder.hurry()

    def mark(self, text: str, duration_s: float) -> float:
        if not self.night:
            raise InputError("no night is being recorded; start one first")
        self.catch_up()
        return self.night.mark(text, duration_s, self.intake.partial_samples / SAMPLE_RATE_HZ)

    def begin_preview(self) -> None:
        if self.preview:
            self.preview.renew()
        elif not self.night:
            self._show(None)
            self.preview = PreviewSession(metadata.job(self._plan, self.intake.acquisition, None))
            self.set_light()

    def poll(self, backlog: AnalysisBacklog, outcome: RunResult) -> None:
        if self.night and (reason := self._reason_to_end(self.night)):
            if reason == _LONGEST_NIGHT:
                self._note_limit(self.night)
            self.stop(reason, resumable=reason == _BATTERY_LOW)
        elif self.night and self.night.recorder.is_done:
            self._record_elsewhere(self.night, backlog)
        elif self._should_start():
            self.start(backlog)
        for night in filter(None, (self.night, *self.finishing)):
            payloads = night.poll()
            newest = night is (self.night or self.finishing[-1]) and not self.preview
            if night.folder and newest and night is not self._published:
                self._show(night)
            if night is self._published:
                self._publish(payloads, night.resumed_at_s)
        for night in [night for night in self.finishing if night.is_done]:
            self._retire(night, outcome)
        if self.preview:
            self._publish(self.preview.poll(), 0.0)
            if self.preview.is_over:
                self._end_preview()
        if not self.night or self.night.folder:
            backlog.poll([run.folder for run in (self.night, *self.finishing) if run])

    def set_light(self) -> None:
        """The LEDs are lit only while their light is used."""
        lit = bool(self.night or self.preview)
        if lit != self._is_lit:
            self._is_lit = lit
            self.intake.board.set_light(lit)

    def close(self) -> None:
        self._end_preview()
        for night in self.finishing:
            night.close()
        self._hold.close()

    def _bound_analyses(self) -> None:
        """Of the ended nights, the longest keeps its analysis process. The rest go to arrears."""
        analyzed = [night for night in self.finishing if night.worker or not night.folder]
        for night in sorted(analyzed, key=lambda night: night.time_s)[:-1]:
            night.skip_analysis()

    def _note_limit(self, night: RecordingSession) -> None:
        hours = self._plan.config.night.longest_s / 3600
        night.note_fault(
            "longest",
            f"The night was ended at its longest length, {hours:.4g} hours. "
            "For longer ones, set longest_hours under [night].",
        )
        self._hold.set(self._plan.wait)

    def _read(self) -> bool:
        limit = _READ_AT_ONCE_S * SAMPLE_RATE_HZ
        if self.night and 0 < (left_s := self._longest_s - self.night.time_s) < _READ_AT_ONCE_S:
            limit = math.ceil(left_s) * SAMPLE_RATE_HZ - self.intake.partial_samples
        if (left := self.intake.samples_until(self._plan.duration_s)) is not None:
            limit = min(limit, left)
        frames = self.intake.board.read(limit)
        if not len(frames.flags):
            return False
        if raw_topics.is_wanted(self._publisher) and self.night is self._published:
            raw_topics.publish(self._publisher, self.intake.acquisition, frames, self.time_s)
        if whole := self.intake.add(frames):
            self._take(*whole)
        return len(frames.flags) > limit / 2

    def _record_elsewhere(self, night: RecordingSession, backlog: AnalysisBacklog) -> None:
        """The night's folder was taken away. Any other end of its recorder is a fault of ours."""
        error = night.recorder.fatal_error
        if not (night.recorder.opened and isinstance(error, InputError)):
            raise RuntimeError("the recorder failed") from error
        self.stop("folder lost")
        self.start(backlog)

    def _take(self, seconds: Frames, contacts: list[bool | None]) -> None:
        if self.night:
            self.night.add(seconds, contacts, self.intake.clock_shift_ns)
            return
        if self.preview:
            self.preview.add(seconds)
        self._off_until_armed_s = max(0, self._off_until_armed_s - contacts.count(False))
        if not self._off_until_armed_s:
            self._hold.set(False)
        if self._plan.wait and not self._off_until_armed_s and not self._is_battery_low():
            self.intake.remember(seconds)
        else:
            self.intake.recent.clear()

    def _must_hold_back(self) -> bool:
        night = self.night
        if night and not night.folder:
            return self._plan.at_full_speed or time.monotonic() - night.began_at < _OPENING_GRACE_S
        if not night or not self._plan.at_full_speed:
            return False
        worker = night.worker
        is_awaited = worker and worker.restarts < _RESTARTS_WAITED_FOR
        lag_s = night.time_s - worker.position_s if worker and is_awaited else 0
        return night.backlog_s > _LARGEST_BACKLOG_S or lag_s > _LARGEST_LAG_S

    def _is_battery_low(self) -> bool:
        return bool(self._keeper.power.battery and self._keeper.power.battery.is_low)

    def _should_start(self) -> bool:
        held_s = sum(len(frames.flags) for frames in self.intake.recent) / SAMPLE_RATE_HZ
        is_due = held_s >= self._plan.config.night.start_after_contact_s
        return is_due and not self.night and not self._is_battery_low()

    def _reason_to_end(self, night: RecordingSession) -> str | None:
        settings = self._plan.config.night
        if night.time_s >= self._longest_s:
            return _LONGEST_NIGHT
        if self._is_battery_low():
            return _BATTERY_LOW
        if not self._plan.wait:
            return None
        if night.unsampled_s >= settings.end_after_off_min * 60:
            return "no samples"
        # A night that was started by hand may be one of light alone.
        worn = night.has_had_contact or night.resumed_at_s
        limit_s = settings.end_after_off_min * 60 if worn else settings.expected_hours * 3600
        return "electrodes off" if night.off_s >= limit_s else None

    def _show(self, night: RecordingSession | None) -> None:
        self._published, self.latest_quality = night, None
        self._publisher.begin(night.folder.name if night and night.folder else None)
        self._publisher.publish(LiveResult("info", 0.0, metadata.info(self.description)))

    def _publish(self, payloads: list[Payload], resumed_at_s: float) -> None:
        for payload in payloads:
            self._publisher.send(payload, quiet=payload.time_s < resumed_at_s - _RESULT_DELAY_S)
            if payload.topic == "quality":
                self.latest_quality = payload

    def _retire(self, night: RecordingSession, outcome: RunResult) -> None:
        self.finishing.remove(night)
        night.close()
        if night.folder:
            outcome.nights.append(night.folder)
        if error := night.error:
            outcome.errors.append(error)
            log.error(error)
        if error or not night.worker:
            self._keeper.survey_again()
        if night is self._published and self._plan.wait:
            self._show(None)

    def _end_preview(self) -> None:
        if self.preview:
            self.preview.worker.close()
            self.preview, self.latest_quality = None, None
            self.set_light()
