"""Recovering a damaged `signals.bdf`: its records, its start time, and its torn end."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from appliance.signals import SAMPLE_RATE_HZ, InputError, Mark, SampleFlag
from appliance.storage.edf.annotations import GAP_TEXT
from appliance.storage.edf.writer import timekeeping
from appliance.storage.night import frames as framing
from appliance.storage.night import journal, layout, undo
from appliance.storage.night.description import DESCRIPTION_FILE, SIGNALS_FILE
from appliance.storage.night.encoder import Encoder
from appliance.storage.night.layout import (
    ANNOTATION_BYTES,
    RecordLayout,
    header_count,
    header_describes,
    header_start,
    read_header_bytes,
    records_fit,
)
from appliance.storage.night.reader import Night
from appliance.storage.night.wall_clock import zone

_TIMEKEEPING = re.compile(rb"\+(\d{1,8})\x14\x14\0")
_SEARCH_BYTES = 1 << 20
_TAIL_RECORDS = 64
INTERRUPTED = "interrupted"
_SLACK_S = 2
_NAME_SLACK_S = 10
# No more than this is written between two syncs, so a power cut can harm no earlier record.
UNSYNCED_RECORDS = 60
POWER_CUT_REASON = "damaged by a power cut"


def record_second(layout: RecordLayout, record: bytes) -> int | None:
    """Which second a record says that it is, if it passes its checksum."""
    match = _TIMEKEEPING.match(record, layout.record_bytes - ANNOTATION_BYTES)
    return int(match[1]) if match and any(layout.intact(record)) else None


def find_records(night: Night, offset: int = 0) -> Iterator[tuple[int, int, bytes]]:
    """The second, the offset and the bytes of each good record from an offset on, in order."""
    layout, path = night.layout, night.path / SIGNALS_FILE
    size, lead = layout.record_bytes, layout.record_bytes - ANNOTATION_BYTES
    claimed_s = max(header_count(read_header_bytes(path)), night.end.time_s if night.end else 0)
    last = -1
    with path.open("rb") as file:
        # A card can show what an older file left on it, which has no place in this night.
        most = max(claimed_s, layout.count(os.fstat(file.fileno()).st_size) + _TAIL_RECORDS)
        while len(chunk := os.pread(file.fileno(), _SEARCH_BYTES + size, offset)) >= size:
            for match in _TIMEKEEPING.finditer(chunk, lead):
                at = match.start() - lead
                record = chunk[at : at + size]
                second = int(match[1])
                if at < _SEARCH_BYTES and last < second <= most and any(layout.intact(record)):
                    last = second
                    yield second, offset + at, record
            offset += _SEARCH_BYTES


def is_out_of_place(night: Night) -> bool:
    """Whether bytes were dropped or inserted: the last good record is not where it belongs."""
    layout = night.layout
    count = int(night.duration_s)
    if count and record_second(layout, night.records(count - 1, count)) == count - 1:
        return False
    for first in (layout.offset(count - _TAIL_RECORDS), 0):
        places = [
            at != layout.offset(second) for second, at, _ in find_records(night, max(first, 0))
        ]
        if places:
            return any(places)
    return False


def start_for_header(night: Night) -> datetime | None:
    """The anchors' start, unless the header holds a better one."""
    recorded = night.recorded_start
    stored = header_start(read_header_bytes(night.path / SIGNALS_FILE))
    if not stored or not recorded:
        return stored or recorded
    apart_s = abs((recorded.replace(tzinfo=None) - stored).total_seconds())
    if apart_s < 1 and recorded.second == stored.second:
        return recorded
    if night.end and night.end.reason != INTERRUPTED:
        # Closing made the two the same, so one has changed since.
        is_backed = _an_anchor_gives(night, stored) or _name_gives(night, stored, recorded)
        return stored if is_backed and apart_s > _SLACK_S else recorded
    # The clock may have been set since the header was written, unless the journal lost that part.
    return recorded if _an_anchor_gives(night, stored) else stored


def _an_anchor_gives(night: Night, start: datetime) -> bool:
    anchors = night.anchors
    if not anchors:
        return False
    first = anchors[0]
    unix_s = start.replace(tzinfo=zone(night.description.time_zone)).timestamp()
    zero_s = unix_s + first.sample / SAMPLE_RATE_HZ - first.monotonic_ns / 1e9
    return any(abs((a.wall_ns - a.monotonic_ns) / 1e9 - zero_s) <= _SLACK_S for a in anchors)


def _name_gives(night: Night, start: datetime, recorded: datetime) -> bool:
    with contextlib.suppress(ValueError):
        named = datetime.strptime(night.name[:17], "%Y-%m-%d_%H%M%S")
        ours = recorded.replace(tzinfo=None)
        return (
            abs(named - start).total_seconds() <= _NAME_SLACK_S < abs(named - ours).total_seconds()
        )
    return False


def repair_end(night: Night, descriptor: int, log: undo.UndoLog | None = None) -> Encoder:
    """Drop a torn end, blank torn records and make the header true, keeping what that replaces.

    Returns an encoder that goes on where the night stopped.
    """
    undo.require_repairs_allowed(night.path)
    if is_out_of_place(night):
        raise InputError(f"{night.path}: records are out of place; run 'somnobox nights repair'")
    path = night.path / SIGNALS_FILE
    is_described = header_describes(read_header_bytes(path), night.layout)
    if night.duration_s and not is_described and not records_fit(path, night.layout):
        raise InputError(
            f"neither the header nor the records of {SIGNALS_FILE} fit {DESCRIPTION_FILE}, "
            "so the signals were not changed"
        )
    log = log or undo.UndoLog(night.path)
    count = int(night.duration_s)
    torn: list[int] = []
    # A closed night was synced whole. A bad record in it is other damage, and stays to be seen.
    if night.end is None:
        first = max(0, count - UNSYNCED_RECORDS)
        intact = night.layout.intact(night.records(first, count))
        while intact and not intact[-1]:
            intact.pop()
        count = first + len(intact)
        torn = [first + offset for offset, whole in enumerate(intact) if not whole]
    encoder = Encoder(night.acquisition, count, _open_gap_samples(night, count))
    patches = {night.layout.offset(record): blank_record(night, record) for record in torn}
    true = night.layout.header(count, start_for_header(night))
    if os.pread(descriptor, len(true), 0) != true:
        patches[0] = true
    size = night.layout.offset(count)
    if torn:
        log.journal_gaps([journal.Gap(float(at), 1.0, POWER_CUT_REASON) for at in torn])
    if patches or size != os.fstat(descriptor).st_size:
        log.patch(SIGNALS_FILE, descriptor, patches, size)
    return encoder


def blank_record(night: Night, record: int) -> bytes:
    """A record that says that its second has no signal."""
    text = timekeeping(record) + layout.annotation(Mark(record, GAP_TEXT, 1))
    return night.layout.encode(framing.padding(night.acquisition, SAMPLE_RATE_HZ), [text])[0]


def _open_gap_samples(night: Night, count: int) -> int:
    """How long a gap had lasted when the night stopped, if that gap was never annotated."""
    ends = (round((gap.onset_s + gap.duration_s) * SAMPLE_RATE_HZ) for gap in night.gaps)
    annotated = max(ends, default=0)
    last_signal = 0
    for stop in range(count, annotated // SAMPLE_RATE_HZ, -UNSYNCED_RECORDS):
        first = max(0, stop - UNSYNCED_RECORDS)
        good = np.flatnonzero((night.frames(first, stop).flags & SampleFlag.NO_SIGNAL) == 0)
        if len(good):
            last_signal = first * SAMPLE_RATE_HZ + int(good[-1]) + 1
            break
    return max(0, count * SAMPLE_RATE_HZ - max(last_signal, annotated))
