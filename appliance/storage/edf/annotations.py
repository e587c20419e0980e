"""The annotations of EDF+ and BDF+, and the times of their data records."""

from __future__ import annotations

import os
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass

from appliance.signals import Mark
from appliance.storage import limits
from appliance.storage.edf.header import MISPLACED_RECORDS, Header, damaged
from appliance.storage.limits import check_limit
from appliance.storage.text import decode_narrow, open_input

GAP_TEXT = "BAD_ACQ_SKIP"
"""MNE's name for a span that was padded."""
NO_SIGNAL_TEXT = "No signal@@"
"""Followed by a label: MNE's way to tie an annotation to one channel."""

_SECONDS = rb"\d{1,20}(?:[.,]\d{0,30})?"
_TIMED_LIST = re.compile(rb"([+-]%b)(?:\x15(%b)?)?\x14(.*)" % (_SECONDS, _SECONDS), re.DOTALL)
_LIST = re.compile(rb"[^\0]+")
_TEXT = re.compile(rb"[^\x14]+")
_CLOCK_ROUNDING_S = 0.001
"""Writers round the times of records, so a smaller jump is no gap."""


@dataclass(frozen=True)
class ContinuousRecords:
    """Data records that follow each other with no gap."""

    onset_s: float
    first_record: int
    record_count: int


@dataclass(frozen=True)
class RecordTimes:
    """A file's runs and marks, timed from its first sample, `offset_s` after the header's start."""

    offset_s: float
    runs: tuple[ContinuousRecords, ...]
    marks: tuple[Mark, ...]
    unreadable: int
    """How many annotation lists were not well formed."""


def read_timeline(header: Header, spoiled: Container[int] = ()) -> RecordTimes:
    """One pass over the annotation signals, but for those of the `spoiled` records.

    Memory grows with the marks, not with the length.
    """
    clock = _RecordClock(header)
    found: list[tuple[float, str, float]] = []
    unreadable = text_bytes = timed = 0
    for record, raw in _annotation_bytes(header):
        if record in spoiled:
            timed += 1
            continue
        for position, piece in enumerate(_LIST.finditer(raw)):
            match = _TIMED_LIST.fullmatch(piece[0])
            if not match:
                unreadable += 1
                check_limit(header.path, unreadable, limits.MAX_ANNOTATIONS, "broken annotations")
                continue
            onset_s = _seconds(match[1])
            if position == 0 and match[3][:1] in (b"\x14", b""):
                clock.stamp(record, onset_s)
                timed += 1
            for text in _TEXT.finditer(match[3]):
                found.append((onset_s, decode_narrow(text[0]), _seconds(match[2] or b"0")))
                text_bytes += len(text[0])
                check_limit(header.path, len(found), limits.MAX_ANNOTATIONS, "annotations")
                check_limit(header.path, text_bytes, limits.MAX_ANNOTATION_BYTES, "bytes of notes")
    # A wrong length is forgiven, unless the records are not where the header puts them either.
    if header.notes and min(unreadable, header.record_count) > 2 * timed:
        raise damaged(header.path, MISPLACED_RECORDS)
    found.sort(key=lambda entry: entry[0])
    marks = (Mark(round(onset - clock.offset_s, 9), text, span) for onset, text, span in found)
    return RecordTimes(clock.offset_s, clock.runs(), tuple(marks), unreadable)


class _RecordClock:
    """Gathers the records' time stamps into runs."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._starts = [(0.0, 0)]
        self._stamped = 0
        self.offset_s = 0.0

    def stamp(self, record: int, time_s: float) -> None:
        header = self._header
        if record != self._stamped:
            return
        self._stamped += 1
        if record == 0:
            check_limit(header.path, abs(time_s), limits.MAX_DURATION_S, "seconds to its start")
            self.offset_s = time_s
        if not header.discontinuous:
            return
        onset_s, first_record = self._starts[-1]
        jump_s = time_s - self.offset_s - onset_s - (record - first_record) * header.record_s
        if jump_s < -header.record_s / 2:
            raise damaged(header.path, f"data record {record + 1} begins before the last one ends")
        if jump_s > _CLOCK_ROUNDING_S:
            self._starts.append((time_s - self.offset_s, record))
            check_limit(header.path, self._starts[-1][0], limits.MAX_DURATION_S, "seconds")
            check_limit(header.path, len(self._starts), limits.MAX_ANNOTATIONS, "gaps")

    def runs(self) -> tuple[ContinuousRecords, ...]:
        header = self._header
        if header.discontinuous and header.record_s and self._stamped < header.record_count:
            raise damaged(header.path, f"data record {self._stamped + 1} does not say its time")
        ends = [*(record for _, record in self._starts[1:]), header.record_count]
        return tuple(
            ContinuousRecords(onset_s, first, end - first)
            for (onset_s, first), end in zip(self._starts, ends, strict=True)
        )


def _annotation_bytes(header: Header) -> Iterator[tuple[int, bytes]]:
    places = [
        (signal.first_byte, signal.samples_per_record * header.sample_bytes)
        for signal in header.signals
        if signal.is_annotations
    ]
    if not places:
        return
    total = sum(size for _, size in places)
    check_limit(header.path, total, limits.MAX_ANNOTATION_BYTES, "bytes of notes in one record")
    with open_input(header.path) as file:
        descriptor = file.fileno()
        for record in range(header.record_count):
            position = header.record_position(record)
            for first_byte, size in places:
                yield record, os.pread(descriptor, size, position + first_byte).rstrip(b"\0")


def _seconds(raw: bytes) -> float:
    return float(raw.replace(b",", b"."))
