"""Finding a night's records by their checksums and their times, wherever they lie in the file."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

from appliance.storage.night import header
from appliance.storage.night.description import SIGNALS_FILE
from appliance.storage.night.layout import ANNOTATION_BYTES, RecordLayout
from appliance.storage.night.reader import Night

_TIMEKEEPING = re.compile(rb"\+(\d{1,8})\x14\x14\0")
_SEARCH_BYTES = 1 << 20
_TAIL_RECORDS = 64


def number(layout: RecordLayout, record: bytes) -> int | None:
    """Which second a record says that it is, if it passes its checksum."""
    match = _TIMEKEEPING.match(record, layout.record_bytes - ANNOTATION_BYTES)
    return int(match[1]) if match and any(layout.intact(record)) else None


def find(night: Night, offset: int = 0) -> Iterator[tuple[int, int, bytes]]:
    """The second, the offset and the bytes of each good record from an offset on, in order."""
    layout, path = night.layout, night.path / SIGNALS_FILE
    size, lead = layout.record_bytes, layout.record_bytes - ANNOTATION_BYTES
    claimed_s = max(header.count(header.read(path)), night.end.time_s if night.end else 0)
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
    if count and number(layout, night.records(count - 1, count)) == count - 1:
        return False
    for first in (layout.offset(count - _TAIL_RECORDS), 0):
        places = [at != layout.offset(second) for second, at, _ in find(night, max(first, 0))]
        if places:
            return any(places)
    return False
