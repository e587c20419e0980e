"""Sessions: one night from its first second to its report, or a preview that stores nothing."""

from __future__ import annotations

import enum
import logging
import re
import time
from collections import Counter, deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from appliance.config.stored import with_age
from appliance.dsp.heap import release_free_memory
from appliance.feed.messages import Payload, encode
from appliance.schema.marks import MarkMessage
from appliance.signals import SAMPLE_RATE_HZ, Frames, InputError, Mark
from appliance.storage.night import journal
from appliance.storage.night.encoder import Encoder
from appliance.supervisor.clock import ClockSync, SystemClock
from appliance.supervisor.resume import OpenRequest, open_night
from appliance.supervisor.worker.handle import AnalysisWorker
from appliance.supervisor.worker.ipc import Job
from appliance.supervisor.writer_thread import WriterThread

BACKLOG_LIMIT_S = 1800
"""What is kept in memory for a disk that takes nothing. Later seconds become a gap."""
NOT_ANALYZED = ": it is recorded, but was not analyzed: "
PREVIEW_S = 120.0
_PREVIEW_ANALYZERS = ("quality", "nirs")
_SHORTEST_ABSENCE_S = 5
_PADDED_AT_ONCE_S = 120
log = logging.getLogger("somnobox")


class _Phase(enum.Enum):
    """How far a night's data has come. It only moves forward."""

    WRITING = enum.auto()
    CLOSING = enum.auto()
    ANALYZING = enum.auto()
    DONE = enum.auto()


class _Ending(NamedTuple):
    reason: str
    resumable: bool


class RecordingSession:
    """One night being recorded: encodes its seconds for the writer and the worker.

    The writer thread opens the night. Samples and marks that come before that are queued.
    """

    def __init__(
        self, request: OpenRequest, clock: SystemClock, job_for: Callable[[Path], Job]
    ) -> None:
        self.writer_thread = WriterThread(lambda: open_night(request, clock))
        self.worker: AnalysisWorker | None = None
        self.clock_sync: ClockSync | None = None
        self.folder: Path | None = None
        self.began_at = time.monotonic()
        self.resumed_at_s = 0.0
        self.samples = 0
        """How many this run has recorded."""
        self.off_s = 0
        self.unsampled_s = 0
        """How long the board has given nothing but lost samples."""
        self.has_had_contact = False
        self.unbuffered_s = 0
        """Seconds that came while the backlog was at its limit."""
        self.flagged: Counter[int] = Counter()
        """How many samples have each combination of flags."""
        self.faults: dict[str, str] = {}
        self._stream_faults: set[str] = set()
        self.ending: _Ending | None = None
        self._clock, self._job_for, self._data = clock, job_for, request.data
        self._encoder: Encoder | None = None
        self._early: deque[Callable[[Encoder], None]] = deque()
        self._new_marks: list[Mark] = []
        self._to_pad_s = 0
        self._paddings: list[tuple[int, int]] = []
        """The first record and the length of each stand-in for unbuffered seconds."""
        self._wants_analysis = True
        self._phase = _Phase.WRITING

    @property
    def time_s(self) -> float:
        return self.resumed_at_s + self.samples / SAMPLE_RATE_HZ

    @property
    def backlog_s(self) -> float:
        """Signal that is not yet on the disk."""
        return max(0.0, self.time_s - self.writer_thread.stored_records)

    @property
    def dropped_s(self) -> int:
        """Signal that was sampled, and will not be in the night."""
        writer_thread = self.writer_thread
        cut_s = writer_thread.opened.writer.lost_s if writer_thread.opened else 0
        if writer_thread.is_done and not writer_thread.is_closed:
            return cut_s + self._padded_s + int(self.backlog_s)
        return cut_s + self.unbuffered_s

    @property
    def _padded_s(self) -> int:
        """The stored seconds that stand for lost ones."""
        stored = self.writer_thread.stored_records
        return sum(max(0, min(seconds, stored - first)) for first, seconds in self._paddings)

    @property
    def is_done(self) -> bool:
        return self._phase == _Phase.DONE

    @property
    def is_stored(self) -> bool:
        """Whether nothing more will be written to the primary files."""
        return self._phase in (_Phase.ANALYZING, _Phase.DONE)

    @property
    def error(self) -> str | None:
        """Why a session that is done could not store or analyze its night; None if it could."""
        place = self.folder or self._data
        if isinstance(self.writer_thread.fatal_error, InputError):
            lost = f"; the last {self.backlog_s:.0f} s are lost" if self.backlog_s >= 1 else ""
            return f"{self.writer_thread.fatal_error}{lost}"
        if not self.writer_thread.is_closed:
            error = (
                self.writer_thread.fatal_error
                or self.writer_thread.error
                or "the disk does not answer"
            )
            cause = getattr(error, "strerror", error)
            return f"{place}: the last {self.backlog_s:.0f} s could not be written: {cause}"
        if self.worker and self.worker.outcome and self.worker.outcome.error:
            return f"{place}{NOT_ANALYZED}{self.worker.outcome.error}"
        return None

    def record(self, frames: Frames, contacts: list[bool | None], clock_shift_ns: int) -> None:
        """Encode whole seconds, given each one's contact. The last call may bring part of one."""
        first_s = self.samples // SAMPLE_RATE_HZ
        for second, contact in enumerate(contacts, first_s):
            self.unsampled_s = self.unsampled_s + 1 if contact is None else 0
            if contact:
                self._end_absence(second)
                self.has_had_contact = True
            elif contact is not None or self.off_s:
                self.off_s += 1
        if np.count_nonzero(frames.flags):
            self.flagged.update(frames.flags[frames.flags != 0].tolist())
        if self._to_pad_s or self.backlog_s > BACKLOG_LIMIT_S:
            seconds = -(-len(frames.flags) // SAMPLE_RATE_HZ)
            self._to_pad_s += seconds
            self.unbuffered_s += seconds
        else:
            self._when_open(lambda encoder: self._encode(encoder, frames, clock_shift_ns))
        self.samples += len(frames.flags)

    def mark(
        self, text: str, duration_s: float, later_s: float, onset_s: float | None = None
    ) -> float:
        """Add a mark at `onset_s`, or else `later_s` after the last sample. Gives its onset."""
        run_s = self.samples / SAMPLE_RATE_HZ + later_s

        def onset() -> float:  # Where a continued night stands is known once it is open.
            return round(self.resumed_at_s + run_s if onset_s is None else onset_s, 3)

        self._note(lambda: journal.Note(onset(), text, duration_s))
        self._when_open(lambda _: self._new_marks.append(Mark(onset(), text, duration_s)))
        return onset()

    def note(self, entry: journal.Entry) -> None:
        self._note(lambda: entry)

    def note_fault(self, key: str, text: str) -> None:
        """Keep a warning for the rest of the night, and for its report."""
        if key not in self.faults and not self.ending:
            self._note(lambda: journal.Fault(self.time_s, text))
        self.faults[key] = text

    def note_stream_fault(self, text: str) -> None:
        """Keep a stream's warning for the report. The status has it from the source."""
        key = re.sub(r"\d+\.\d+", "", text)  # A measured figure may change.
        if key not in self._stream_faults:
            self._stream_faults.add(key)
            self._note(lambda: journal.Fault(self.time_s, text))

    def end(self, reason: str, resumable: bool) -> None:
        if not self.ending:
            self._end_absence(self.samples // SAMPLE_RATE_HZ)
            self.ending = _Ending(reason, resumable)

    def poll(self) -> list[Payload]:
        """Pass new records to the writer and the analysis, and give the new live results."""
        if self._encoder is None and self.writer_thread.opened:
            self._on_opened()
        if self._encoder and self._phase == _Phase.WRITING:
            self._submit(self._encoder)
        if self.writer_thread.is_done and not self.is_stored:
            self._phase = (
                _Phase.ANALYZING if self.writer_thread.is_closed and self.worker else _Phase.DONE
            )
            if self.worker and self.writer_thread.is_closed:
                self.worker.finish(self.writer_thread.stored_records)
                release_free_memory()  # The morning's analysis needs the most.
        marks, self._new_marks = self._new_marks, []
        payloads = [encode(MarkMessage(m.text, m.duration_s).at(m.onset_s)) for m in marks]
        if not self.worker or self.is_done:
            return payloads
        self.worker.offer(self.writer_thread.stored_records)
        payloads += self.worker.poll()
        if self.worker.outcome:
            self._phase = _Phase.DONE
        return payloads

    def skip_analysis(self) -> None:
        """Leave the tables and the report to the next start."""
        self.close()
        self.worker, self._wants_analysis = None, False
        self._phase = _Phase.DONE if self.is_stored else self._phase

    def close(self) -> None:
        if self.worker:
            self.worker.close()

    def _on_opened(self) -> None:
        opened = self.writer_thread.opened
        assert opened
        self._encoder, self.folder = opened.encoder, opened.writer.folder
        self.resumed_at_s = opened.encoder.time_s
        self.clock_sync = ClockSync(self._clock, opened.clock_shift_ns)
        job = self._job_for(self.folder)
        settings = with_age(job.settings, opened.identity.age_years)
        job = msgspec.structs.replace(job, settings=settings)
        self.worker = AnalysisWorker(job) if self._wants_analysis else None
        self._new_marks += opened.marks
        while self._early:
            self._early.popleft()(self._encoder)
        log.info("%s %s", "Continuing" if self.resumed_at_s else "Recording to", self.folder)

    def _submit(self, encoder: Encoder) -> None:
        """Give the encoder's new records to the writer thread and to the analysis worker."""
        has_room = encoder.time_s - self.writer_thread.stored_records < BACKLOG_LIMIT_S / 2
        if self._to_pad_s and has_room:
            seconds = min(self._to_pad_s, _PADDED_AT_ONCE_S)
            self._paddings.append((int(encoder.time_s), seconds))
            encoder.pad(seconds)
            self._to_pad_s -= seconds
            if not self._to_pad_s:
                text = f"The disk's failure has cost {self.unbuffered_s} s, marked as a gap."
                encoder.note(journal.Fault(encoder.time_s, text))
        closing = self.ending if not self._to_pad_s else None
        if closing:
            assert self.clock_sync
            for anchor in self.clock_sync.close():
                encoder.note(anchor)
            encoder.close()
        batch = encoder.take()
        if batch.records or batch.entries:
            self.writer_thread.put(batch)
            if self.worker:
                self.worker.offer(self.writer_thread.stored_records, batch)
        if closing:
            self.writer_thread.put(journal.End(encoder.time_s, *closing))
            self._phase = _Phase.CLOSING

    def _encode(self, encoder: Encoder, frames: Frames, clock_shift_ns: int) -> None:
        assert self.clock_sync
        for anchor in self.clock_sync.anchors_for(encoder.samples, frames, clock_shift_ns):
            encoder.note(anchor)
        encoder.add(frames)

    def _end_absence(self, second: int) -> None:
        off_s, self.off_s = self.off_s, 0
        if off_s >= _SHORTEST_ABSENCE_S and (self.has_had_contact or self.resumed_at_s):
            onset_s = second - off_s
            self._note(lambda: journal.Gap(self.resumed_at_s + onset_s, off_s, "electrodes off"))

    def _note(self, entry: Callable[[], journal.Entry]) -> None:
        self._when_open(lambda encoder: encoder.note(entry()))

    def _when_open(self, step: Callable[[Encoder], None]) -> None:
        if self._encoder:
            step(self._encoder)
        else:
            self._early.append(step)


class PreviewSession:
    """Signal quality and hemoglobin between nights, for someone who is putting the sensors on."""

    def __init__(self, job: Job) -> None:
        specs = tuple(spec for spec in job.analyzers if spec.name in _PREVIEW_ANALYZERS)
        self.worker = AnalysisWorker(msgspec.structs.replace(job, analyzers=specs))
        self._encoder = Encoder(job.acquisition)
        self.renew()

    def renew(self) -> None:
        self._until = time.monotonic() + PREVIEW_S

    @property
    def is_over(self) -> bool:
        return time.monotonic() > self._until

    @property
    def time_s(self) -> float:
        return self._encoder.time_s

    def analyze(self, seconds: Frames) -> None:
        self._encoder.add(seconds)
        batch = self._encoder.take()
        self.worker.offer(batch.first, batch)

    def poll(self) -> list[Payload]:
        return self.worker.poll()
