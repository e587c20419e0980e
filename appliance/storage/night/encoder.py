"""Turns frames and marks into finished records and journal entries. It does no I/O."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from appliance.signals import SAMPLE_RATE_HZ, Acquisition, Frames, Mark, SampleFlag
from appliance.storage.edf.annotations import GAP_TEXT
from appliance.storage.edf.writer import timekeeping
from appliance.storage.night import frames as framing
from appliance.storage.night import layout
from appliance.storage.night.journal import PADDED, Current, Entry, Gap, Note

_GAP_REASONS = {
    SampleFlag.GAP: PADDED,
    SampleFlag.CHIP_RESET: "chip reset",
    SampleFlag.LOST: "lost samples",
    SampleFlag.CORRUPT: "corrupt frame",
    SampleFlag.LATE: "late read",
}
# A record has room for this many gaps beside a mark. More become one; the flags stay exact.
_GAPS_PER_RECORD = 2
# Marks wait for room in later records. Those that find none stand in the journal alone.
_MOST_WAITING_MARKS = 10_000


@dataclass
class Batch:
    """What is ready for the disk. `first` is the number of the first record."""

    first: int
    records: list[bytes] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)


class Encoder:
    """Cuts frames into records of one second, and notes gaps, marks and LED currents."""

    def __init__(self, acquisition: Acquisition, records: int = 0, gap_samples: int = 0) -> None:
        """Goes on after `records` seconds, which ended `gap_samples` into a gap."""
        self._acquisition = acquisition
        self._layout = layout.RecordLayout(acquisition)
        self.samples = records * SAMPLE_RATE_HZ
        self._batch = Batch(records)
        self._buffer = framing.FrameBuffer()
        self._annotations: deque[bytes] = deque()
        self._gap_first = self.samples - gap_samples if gap_samples else None
        self._gap_flags = int(SampleFlag.LOST) if gap_samples else 0
        self._gap_length_known = True
        self._currents_ua: dict[int, int] = {}

    @property
    def time_s(self) -> float:
        return self.samples / SAMPLE_RATE_HZ

    @property
    def taken_records(self) -> int:
        """How many records there were before the batch in hand."""
        return self._batch.first

    def add(self, frames: Frames) -> None:
        """Add frames of any length. Each second that they complete becomes a record."""
        self.samples += len(frames.flags)
        if seconds := self._buffer.push(frames):
            self._encode(seconds)

    def pad(self, seconds: int, length_known: bool = True) -> None:
        self._gap_length_known &= length_known
        self.add(framing.padding(self._acquisition, seconds * SAMPLE_RATE_HZ))

    def note(self, entry: Entry) -> None:
        """Journal an entry. Marks and gaps become annotations too, as far as there is room."""
        self._batch.entries.append(entry)
        if isinstance(entry, Note) and len(self._annotations) < _MOST_WAITING_MARKS:
            mark = Mark(entry.onset_s, entry.text, entry.duration_s)
            self._annotations.append(layout.annotation(mark))
        elif isinstance(entry, Gap):
            self._annotations.appendleft(_gap_annotation(entry))

    def close(self) -> None:
        """Pad until every sample and gap is in a record. Readers refuse an empty file."""
        while self.samples % SAMPLE_RATE_HZ or self._gap_first is not None or not self.samples:
            missing = SAMPLE_RATE_HZ - self.samples % SAMPLE_RATE_HZ
            last = self._buffer.push(framing.padding(self._acquisition, missing))
            assert last
            self.samples += missing
            self._encode(last, closing=True)

    def take(self) -> Batch:
        """The records and entries made since the last call."""
        batch = self._batch
        self._batch = Batch(batch.first + len(batch.records))
        return batch

    def _encode(self, frames: Frames, closing: bool = False) -> None:
        first = self._batch.first + len(self._batch.records)
        faults = (frames.flags & SampleFlag.NO_SIGNAL).reshape(-1, SAMPLE_RATE_HZ)
        faulty = np.count_nonzero(faults, axis=1).tolist()
        texts = []
        for offset, record in enumerate(range(first, first + len(faults))):
            text = timekeeping(record)
            if faulty[offset] or self._gap_first is not None:
                gaps = self._ended_gaps(record * SAMPLE_RATE_HZ, faults[offset].tolist(), closing)
                self._batch.entries += gaps
                text += b"".join(map(_gap_annotation, gaps))
            while self._annotations and len(text + self._annotations[0]) < layout.ANNOTATION_BYTES:
                text += self._annotations.popleft()
            texts.append(text)
        self._note_currents(first, frames)
        self._batch.records += self._layout.encode(frames, texts)

    def _ended_gaps(self, first: int, faults: list[int], closing: bool) -> list[Gap]:
        gaps = []
        for sample, flags in enumerate([*faults, 0] if closing else faults, first):
            if flags:
                self._gap_flags |= flags
                self._gap_first = sample if self._gap_first is None else self._gap_first
            elif self._gap_first is not None:
                reason = next(why for flag, why in _GAP_REASONS.items() if self._gap_flags & flag)
                onset_s = self._gap_first / SAMPLE_RATE_HZ
                duration_s = (sample - self._gap_first) / SAMPLE_RATE_HZ
                gaps.append(Gap(onset_s, duration_s, reason, self._gap_length_known))
                self._gap_first, self._gap_flags, self._gap_length_known = None, 0, True
        if len(gaps) > _GAPS_PER_RECORD:
            duration_s = round(gaps[-1].onset_s + gaps[-1].duration_s - gaps[1].onset_s, 3)
            return [gaps[0], Gap(gaps[1].onset_s, duration_s, "scattered bad frames")]
        return gaps

    def _note_currents(self, first_s: int, frames: Frames) -> None:
        optics = self._acquisition.setup.optics
        if not optics:
            return
        known_ua = [[self._currents_ua.get(row, 0)] for row in range(len(optics.channels))]
        if not np.count_nonzero(frames.current_ua != known_ua):
            return
        good = np.flatnonzero(frames.light_flags == 0)
        for row, light in enumerate(optics.channels):
            currents_ua = frames.current_ua[row, good]
            for change in np.flatnonzero(
                np.diff(currents_ua, prepend=self._currents_ua.get(row, 0))
            ):
                self._currents_ua[row] = current_ua = int(currents_ua[change])
                time_s = round(first_s + int(good[change]) / optics.rate_hz, 3)
                self.note(Current(time_s, light.site, light.wavelength_nm, current_ua / 1e3))


def _gap_annotation(gap: Gap) -> bytes:
    return layout.annotation(Mark(gap.onset_s, GAP_TEXT, gap.duration_s))
