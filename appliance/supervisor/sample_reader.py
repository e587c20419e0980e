"""Reads a source, and gives its samples to the feed and to the night or the preview."""

from __future__ import annotations

import math
import time

from appliance.feed.publisher import Publisher
from appliance.hardware.source import PeekableSource, StreamSource
from appliance.signals import SAMPLE_RATE_HZ, Frames, InputError
from appliance.supervisor.machine import StateMachine, Trigger
from appliance.supervisor.monitors import PowerMonitor
from appliance.supervisor.options import RunOptions
from appliance.supervisor.raw_topics import RawTopics
from appliance.supervisor.session_manager import SessionManager

_READ_AT_ONCE_S = 30
_READS_OF_A_FULL_RING = 2
# At full speed the source is held back, rather than the disk or the analysis left far behind.
_LARGEST_BACKLOG_S = 120
_LARGEST_LAG_S = 360
_RESTARTS_WAITED_FOR = 3
# The ring holds the first moments, so that they are published with the night's name and time.
_OPENING_GRACE_S = 2.0
_REARM_AFTER_OFF_S = 5
_MARK_AHEAD_S = 10
"""For a stimulus that is already on its way."""
_MESSAGE_SAMPLES = 10
"""Sent as soon as the last is there, so that the first is 40 ms old."""
_JITTER_S = 0.0002


class SampleReader:
    """Passes a source's samples on. Between reads it publishes the raw topics by peeking."""

    def __init__(
        self,
        options: RunOptions,
        sessions: SessionManager,
        machine: StateMachine,
        publisher: Publisher,
        power: PowerMonitor,
    ) -> None:
        self._options, self._sessions = options, sessions
        self._machine, self._power = machine, power
        self.source = source = sessions.source
        self._buffer = sessions.buffer
        self._streams = source if isinstance(source, StreamSource) else None
        keeps_time = not (options.at_full_speed or options.is_sped_up)
        self._peekable = source if keeps_time and isinstance(source, PeekableSource) else None
        self.raw_topics = RawTopics(publisher, self._buffer, options.clock)
        self._off_s = 0
        """Seconds with the electrodes off since the last night, or the last `BRIEFLY_OFF`."""
        self._ahead = 0
        """How many samples have been published that are not yet read."""
        # These hold from one read to the next.
        self._time_s, self._limit, self._wanted, self._publishes = 0.0, 0, 0, False

    @property
    def has_reached_duration(self) -> bool:
        return self._buffer.samples_until(self._options.duration_s) == 0

    def read(self) -> bool:
        """Read the source once. True if more samples may be waiting."""
        return not self._must_hold_back() and self._read()

    def drain(self) -> None:
        """Read all that is waiting. Does nothing at full speed, where the ring is always full."""
        for _ in range(0 if self._options.at_full_speed else _READS_OF_A_FULL_RING):
            self._read()

    def mark(self, text: str, duration_s: float, onset_s: float | None = None) -> float:
        """Put a mark in the night, by default at the present, and give its onset."""
        night = self._sessions.night
        assert night
        self.drain()
        if onset_s is not None and onset_s > (time_s := self._sessions.time_s) + _MARK_AHEAD_S:
            raise InputError(
                f"the night has reached {time_s:.0f} s, and a mark may lie at most "
                f"{_MARK_AHEAD_S} s ahead; give onset_s in seconds from the night's start"
            )
        later_s = self._buffer.partial_samples / SAMPLE_RATE_HZ
        if self._streams and not self._options.at_full_speed:
            later_s += self._streams.delay_s
        return night.mark(text, duration_s, later_s, onset_s)

    def prepare_pause(self) -> bool:
        """Whether `wake` may be called from now until the next read."""
        night = self._sessions.night
        if not self._peekable or self.source.finished or (night and not night.folder):
            return False
        self._plan()
        return self._limit > 0 and self._buffer.samples > 0

    def wake(self) -> float | None:
        """Publish what has come. Gives the time until the next call, or None if a read is due."""
        assert self._peekable
        samples = self._wanted
        if self._publishes:
            self._publish_ahead()
            published = self._buffer.samples + self._ahead
            samples = min(samples, self._ahead + _MESSAGE_SAMPLES - published % _MESSAGE_SAMPLES)
        # A read also takes what cannot be peeked at, as after a full ring.
        due_in_s = self._peekable.due_in_s(samples)
        return due_in_s + _JITTER_S if due_in_s else None

    def _publish_ahead(self) -> None:
        """Publish the samples that have come since the last read, and leave them to the next."""
        if self._peekable and (peek := self._peekable.peek(self._ahead, self._limit - self._ahead)):
            self.raw_topics.publish_peek(peek, self._time_s + self._ahead / SAMPLE_RATE_HZ)
            self._ahead += peek.samples

    def _plan(self) -> None:
        sessions, partial = self._sessions, self._buffer.partial_samples
        night, limit = sessions.night, _READ_AT_ONCE_S * SAMPLE_RATE_HZ
        if night and 0 < (left_s := sessions.longest_s - night.time_s) < _READ_AT_ONCE_S:
            limit = math.ceil(left_s) * SAMPLE_RATE_HZ - partial
        if (left := self._buffer.samples_until(self._options.duration_s)) is not None:
            limit = min(limit, left)
        self._time_s, self._limit = sessions.time_s, limit
        self._wanted = min(limit, SAMPLE_RATE_HZ - partial)
        self._publishes = sessions.is_feed_current and self.raw_topics.prepare()

    def _read(self) -> bool:
        night, stimuli = self._sessions.night, self._sessions.stimuli
        self._plan()
        if self._publishes and self._buffer.samples:  # Only then is a simulation's clock known.
            self._publish_ahead()
        frames = self.source.read(self._limit)
        for text in self._streams.take_faults() if self._streams else ():
            if night:
                night.note_stream_fault(text)
        if not (count := len(frames.flags)):
            return False
        whole = self._buffer.push(frames)
        if stimuli:
            stimuli.feed(frames, self._time_s, self._buffer.clock_shift_ns)
        if self._publishes:
            self.raw_topics.publish(frames, self._time_s, self._ahead)
        self._ahead = max(0, self._ahead - count)
        self._off_s = 0 if night else self._off_s
        if whole:
            self._route(*whole)
        self._take_marks()
        return count > self._limit / 2

    def _take_marks(self) -> None:
        """Put the source's own marks in the night, if they fall within this run of it."""
        night, recorded_s = self._sessions.night, self._buffer.samples // SAMPLE_RATE_HZ
        for mark in self._streams.take_marks() if self._streams else ():
            later_s = mark.onset_s - recorded_s
            if night and night.samples / SAMPLE_RATE_HZ + later_s >= 0:
                night.mark(mark.text, mark.duration_s, later_s)

    def _route(self, seconds: Frames, contacts: list[bool | None]) -> None:
        """Give whole seconds to the night, or else to the preview and the pre-start buffer."""
        if night := self._sessions.night:
            night.record(seconds, contacts, self._buffer.clock_shift_ns)
            return
        if self._sessions.preview:
            self._sessions.preview.analyze(seconds)
        self._off_s += contacts.count(False)
        if not self.source.senses_lead_off:
            self._off_s += contacts.count(None)
        if self._off_s >= _REARM_AFTER_OFF_S:
            self._off_s = 0
            self._machine.fire(Trigger.BRIEFLY_OFF)
        if self._machine.state.is_held or self._power.is_battery_low:
            self._buffer.recent.clear()
        else:
            self._buffer.remember(seconds)

    def _must_hold_back(self) -> bool:
        night, at_full_speed = self._sessions.night, self._options.at_full_speed
        if night and not night.folder:
            return at_full_speed or time.monotonic() - night.began_at < _OPENING_GRACE_S
        if not night or not at_full_speed:
            return False
        if (stimuli := self._sessions.stimuli) and stimuli.sound and stimuli.sound.is_behind:
            return True
        worker = night.worker
        is_awaited = worker and worker.restarts < _RESTARTS_WAITED_FOR
        lag_s = night.time_s - worker.position_s if worker and is_awaited else 0
        return night.backlog_s > _LARGEST_BACKLOG_S or lag_s > _LARGEST_LAG_S
