"""Keeps a source's nights and preview, and carries out the state machine's actions on them."""

from __future__ import annotations

import logging
import math
from functools import partial
from typing import TYPE_CHECKING, assert_never

import msgspec

from appliance.analysis.nirs.beer_lambert import optical_constants
from appliance.config.stored import with_age
from appliance.feed.messages import Payload
from appliance.feed.publisher import Publisher
from appliance.hardware.source import SampleSource, StreamSource
from appliance.schema.identity import NOBODY, Identity
from appliance.signals import SAMPLE_RATE_HZ, InputError
from appliance.storage.night.layout import RecordLayout
from appliance.supervisor import metadata
from appliance.supervisor.acquisition import SecondBuffer
from appliance.supervisor.backlog import AnalysisBacklog
from appliance.supervisor.hold import HoldFile
from appliance.supervisor.machine import IDLE, Action, StateMachine, Trigger
from appliance.supervisor.monitors import DiskMonitor, PowerMonitor
from appliance.supervisor.options import RunOptions, RunResult
from appliance.supervisor.resume import OpenRequest
from appliance.supervisor.sensor_health import RecentResults
from appliance.supervisor.session import PreviewSession, RecordingSession

if TYPE_CHECKING:
    from appliance.supervisor.stimuli import Stimuli

# A continued night is analyzed again. Results older than this were published by the earlier run.
_RESULT_DELAY_S = 70
_END_REASONS = {
    Trigger.STOP_REQUEST: "stopped",
    Trigger.SIGNAL: "stopped",
    Trigger.ELECTRODES_OFF: "electrodes off",
    Trigger.NO_SAMPLES: "no samples",
    Trigger.LONGEST_NIGHT: "longest night",
    Trigger.FOLDER_LOST: "folder lost",
    Trigger.DURATION_REACHED: "duration reached",
    Trigger.SOURCE_ENDED: "end of the source",
}
_SUSPEND_REASONS = {
    Trigger.SIGNAL: "shut down",
    Trigger.BATTERY_LOW: "battery low",
    Trigger.FAULT: "the supervisor failed",
}
log = logging.getLogger("somnobox")


def _longest_s(options: RunOptions, source: str) -> float:
    """The limit on a night's length. A single run that has an end of its own has none."""
    settings = options.config.night
    has_end = source == "replay" or (source == "simulated" and settings.longest_hours is None)
    if not options.wait and (options.duration_s is not None or has_end):
        return math.inf
    return settings.longest_s


class SessionManager:
    """An open source with its sessions: the night, the preview and the nights that are finishing.

    It reports what it sees to the state machine as events, and decides no transition itself.
    """

    def __init__(
        self,
        options: RunOptions,
        source: SampleSource,
        machine: StateMachine,
        publisher: Publisher,
        disk: DiskMonitor,
        power: PowerMonitor,
        backlog: AnalysisBacklog,
    ) -> None:
        self._options, self._machine, self._publisher = options, machine, publisher
        self._disk, self._power, self._backlog = disk, power, backlog
        self.source = source
        self.buffer = SecondBuffer(source, options.clock)
        self.description = metadata.description(options, source.acquisition)
        if isinstance(source, StreamSource):
            self.description = msgspec.structs.replace(self.description, resampled=source.resampled)
        self.bytes_per_s = RecordLayout(source.acquisition).record_bytes
        self.night: RecordingSession | None = None
        self.finishing: list[RecordingSession] = []
        self.preview: PreviewSession | None = None
        self.stimuli: Stimuli | None = None
        self.has_stimuli = (
            options.config.sound.mode != "off" or options.config.sound.trigger_gpio is not None
        )
        if self.has_stimuli:
            from appliance.supervisor import stimuli  # Most boxes can spare its memory.

            self._open_stimuli = partial(stimuli.Stimuli, options, source)
        self.recent = RecentResults()
        self.has_deferred_start = False
        self.next_identity = options.identity
        """Who sleeps in the night that is about to start, over the settings."""
        self._published: RecordingSession | None = None
        self.longest_s = _longest_s(options, source.acquisition.source)
        self._longest_break_s = options.config.night.end_after_off_min * 60
        self._hold = HoldFile(options.config.data_folder, options.clock, self._longest_break_s)

    @property
    def warnings(self) -> list[str]:
        if not self._hold.is_set:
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
        if session := self.night or self.preview:
            return session.time_s + self.buffer.partial_samples / SAMPLE_RATE_HZ
        return self.buffer.samples / SAMPLE_RATE_HZ

    @property
    def shown(self) -> RecordingSession | None:
        """The night whose results the feed is publishing."""
        return self.night or self._published

    @property
    def is_feed_current(self) -> bool:
        """Whether the feed's night is the one that new samples belong to, or both are none."""
        return self.night is self._published

    @property
    def descriptors(self) -> list[int]:
        """The file descriptors that become readable when there are results or cues."""
        workers = [each.worker for each in (self.night, self.preview, *self.finishing) if each]
        of_sound = self.stimuli.descriptors if self.stimuli else []
        return [w.descriptor for w in workers if w and w.descriptor is not None] + of_sound

    @property
    def has_sound(self) -> bool:
        """Whether cues are being decided, so that samples must be passed on without delay."""
        return bool(self.stimuli and self.stimuli.sound and self.stimuli.sound.is_listening)

    def perform(self, action: Action, event: Trigger) -> None:
        """Carry out one action of a transition."""
        match action:
            case Action.START_NIGHT:
                self._start_night()
            case Action.END_NIGHT:
                self._end_night(_END_REASONS[event], resumable=False)
            case Action.SUSPEND_NIGHT:
                self._end_night(_SUSPEND_REASONS[event], resumable=True)
            case Action.NOTE_LIMIT:
                self._note_limit()
            case Action.CLEAR_HOLD:
                self._hold.set(False)
            case Action.START_PREVIEW:
                self._start_preview()
            case Action.END_PREVIEW:
                self._end_preview()
            case Action.STOP_SOURCE:
                self._stop_source(event)
            case Action.HURRY_DISK:
                self._start_disk_timeout()
            case Action.SKIP_REPORTS:
                for night in self.finishing:
                    night.skip_analysis()
            case Action.DEFER_START:
                self.has_deferred_start = True
            case _:
                assert_never(action)

    def poll(self, result: RunResult) -> None:
        """Fire the events that are due, publish new results, and retire the finished nights."""
        self._fire_due_events()
        for night in filter(None, (self.night, *self.finishing)):
            payloads = night.poll()
            if night is self.night and night.folder and self.has_stimuli:
                self.stimuli = self.stimuli or self._open_stimuli(night)
                payloads += self.stimuli.poll(payloads)
            newest = night is (self.night or self.finishing[-1]) and not self.preview
            if night.folder and newest and night is not self._published:
                self._show(night)
            if night is self._published:
                self._publish(payloads, night.resumed_at_s)
        for night in [night for night in self.finishing if night.is_done]:
            self._retire(night, result)
        if self.preview:
            self._publish(self.preview.poll(), 0.0)
            if self.preview.is_over:
                self._machine.fire(Trigger.PREVIEW_OVER)
        if not self.night or self.night.folder:
            self._backlog.poll([each.folder for each in (self.night, *self.finishing) if each])

    def close(self) -> None:
        self.source.stop()
        self._end_stimuli()
        self._end_preview()
        for night in self.finishing:
            night.close()
        self._hold.close()

    def _fire_due_events(self) -> None:
        if night := self.night:
            for event in self._night_events(night):
                if self.night is night:
                    self._machine.fire(event)
            if self.night is night and night.writer_thread.is_done:
                error = night.writer_thread.fatal_error
                if not (night.writer_thread.opened and isinstance(error, InputError)):
                    raise RuntimeError("the recorder failed") from error
                self.next_identity = night.writer_thread.opened.identity
                self._machine.fire(Trigger.FOLDER_LOST)
        elif self._machine.state in IDLE:
            self._hold.poll()
            if self._hold.is_set:
                self._machine.fire(Trigger.HOLD_FOUND)
            if self.buffer.recent_s >= self._options.config.night.start_after_contact_s:
                self._machine.fire(Trigger.CONTACT)

    def _night_events(self, night: RecordingSession) -> list[Trigger]:
        # A night that was started by hand may be one of light alone.
        was_worn = night.has_had_contact or night.resumed_at_s
        expected_s = self._options.config.night.expected_hours * 3600
        is_due = {
            Trigger.LONGEST_NIGHT: night.time_s >= self.longest_s,
            Trigger.BATTERY_LOW: self._power.is_battery_low,
            Trigger.NO_SAMPLES: night.unsampled_s >= self._longest_break_s,
            Trigger.ELECTRODES_OFF: night.off_s
            >= (self._longest_break_s if was_worn else expected_s),
        }
        return [event for event in is_due if is_due[event]]

    def _start_night(self) -> None:
        self._backlog.pause()
        options, buffer = self._options, self.buffer
        for night in self.finishing:
            if night.ending and night.ending.resumable:
                night.skip_analysis()
        may_resume = options.may_resume and all(n.writer_thread.is_done for n in self.finishing)
        given, self.next_identity = self.next_identity, NOBODY
        self._describe_light(given.over(options.config.study))
        request = OpenRequest(
            options.config.data_folder,
            self.description,
            buffer.next_second_ns,
            self._longest_break_s if may_resume else 0,
            options.config.study,
            given,
            self._disk.data_disk,
            self._disk.room_for_night(self.bytes_per_s),
        )
        job_for = partial(metadata.job, options, buffer.acquisition)
        self.night = RecordingSession(request, options.clock, job_for)
        self.recent = RecentResults()
        while buffer.recent:
            seconds = buffer.recent.popleft()
            contacts: list[bool | None] = [True] * (len(seconds.flags) // SAMPLE_RATE_HZ)
            self.night.record(seconds, contacts, buffer.clock_shift_ns)

    def _describe_light(self, identity: Identity) -> None:
        """Have the night's description and `info` give the constants for this sleeper's age."""
        if optics := self.description.acquisition.setup.optics:
            nirs = with_age(self._options.config.analysis, identity.age_years).nirs
            constants = msgspec.to_builtins(optical_constants(optics, nirs))
            self.description = msgspec.structs.replace(
                self.description, optical_constants=constants
            )

    def _end_night(self, reason: str, *, resumable: bool) -> None:
        night, self.night = self.night, None
        if not night:
            return
        self._end_stimuli()
        night.end(reason, resumable)
        # What a failing disk has not taken stays in memory, but not night after night.
        self._start_disk_timeout()
        self.finishing.append(night)
        # The longest ended night keeps its analysis process, and the backlog gets the others.
        analyzed = [each for each in self.finishing if each.worker or not each.folder]
        for shorter in sorted(analyzed, key=lambda each: each.time_s)[:-1]:
            shorter.skip_analysis()
        log.info("The night has ended: %s", reason)

    def _end_stimuli(self) -> None:
        stimuli, self.stimuli = self.stimuli, None
        if stimuli:
            stimuli.close()

    def _start_disk_timeout(self) -> None:
        for night in self.finishing:
            night.writer_thread.start_timeout()

    def _note_limit(self) -> None:
        assert self.night
        hours = self._options.config.night.longest_s / 3600
        self.night.note_fault(
            "longest",
            f"The night was ended at its longest length, {hours:.4g} hours. "
            "For longer ones, set longest_hours under [night].",
        )
        self._hold.set(self._options.wait)

    def _stop_source(self, event: Trigger) -> None:
        self.source.stop()
        self.buffer.recent.clear()
        # A night that ends at a limit ends on a whole second, as it does under `--wait`.
        keeps_rest = event not in (Trigger.LONGEST_NIGHT, Trigger.BATTERY_LOW)
        if self.night and keeps_rest and (rest := self.buffer.rest()):
            self.night.record(rest, [], self.buffer.clock_shift_ns)

    def _start_preview(self) -> None:
        if self.preview:
            self.preview.renew()
        else:
            self._show(None)
            job = metadata.job(self._options, self.buffer.acquisition, None)
            self.preview = PreviewSession(job)

    def _end_preview(self) -> None:
        if self.preview:
            self.preview.worker.close()
            self.preview, self.recent = None, RecentResults()

    def _show(self, night: RecordingSession | None) -> None:
        self._published, self.recent = night, RecentResults()
        opened = night.writer_thread.opened if night else None
        self._describe_light(opened.identity if opened else NOBODY)
        self._publisher.begin(night.folder.name if night and night.folder else None)
        self._publisher.publish(metadata.info_message(self.description).at(0.0))

    def _publish(self, payloads: list[Payload], resumed_at_s: float) -> None:
        for payload in payloads:
            self._publisher.send(payload, quiet=payload.time_s < resumed_at_s - _RESULT_DELAY_S)
            if not self.night or self.night is self._published:
                self.recent.add(payload)

    def _retire(self, night: RecordingSession, result: RunResult) -> None:
        self.finishing.remove(night)
        night.close()
        if night.folder:
            result.nights.append(night.folder)
        if error := night.error:
            result.errors.append(error)
            log.error(error)
        if error or not night.worker:
            self._disk.survey_again()
        if night is self._published and self._options.wait:
            self._show(None)
